use super::*;

/// The first two values of `µ` in loop `main`, or the error without the file's name.
fn read(bytes: impl AsRef<[u8]>) -> Result<[f64; 2], String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let read = || -> Result<_> {
        let mut recording = Recording::open(file.path(), "main", &["µ"], &["STEP".into()], 2)?;
        let mut values = [0.0; 2];
        for value in values.chunks_mut(1) {
            recording.read_step(value)?;
        }
        Ok(values)
    };
    let name = file.path().display().to_string();
    read().map_err(|error| error.to_string().replacen(&name, "", 1))
}

#[test]
fn files_as_people_save_them_give_the_same_values() {
    let clean = "step,µ\n0,1.125\n1,-0.5\n";
    let texts = [
        clean,
        "\u{feff}step,µ\r\n0,1.125\r\n1,-0.5",
        "\u{feff}\"µ\",step\r1.125,0\r-0.5,1\r",
        "Run 7, as recorded\n\nstep , µ\n,\n0.0, 1.125,\n\n1.0, \u{2212}5E-1,\nend of data\n",
        "µ\nstep,µ\n0,1.125\n1,-0.5\n",
        "Loop,Step,STEP,µ\nslow,0,7,3\nmain,0,7,1.125\nmain,1,7,-0.5\n",
        "sep=;\nstep;µ\n0;1,125\n1;-0,5\n",
        "step;µ\n0;1.125\n1;-0.5\n",
        "step\tµ\n0\t1,125\n1\t-0,5\n",
        "step,µ\n0,\"1,125\"\n1,\"-0,5\"\n",
        "step,µ\n,(V)\n0,1.125\n1,-0.5\n",
        "µ\nmV\n1125\n-500\n",
        "µ\n1,125\n-0,5\n",
        "# µ,step\n1.125e+00,0.000e+00\n-5.000e-01,1.000e+00\n",
        "loop,step,µ\nmain,0,1.125\nslow,0,\nmain,1,-0.5\n",
    ];
    let wide = |to_bytes: fn(u16) -> [u8; 2], mark: &str| -> Vec<u8> {
        let text = format!("{mark}{clean}");
        text.encode_utf16().flat_map(to_bytes).collect()
    };
    let encoded = [
        b"step,\xB5\n0,1.125\n1,-0.5\n".to_vec(),
        wide(u16::to_le_bytes, "\u{feff}"),
        wide(u16::to_be_bytes, "\u{feff}"),
        wide(u16::to_le_bytes, ""),
        wide(u16::to_be_bytes, ""),
    ];
    for bytes in texts.map(Vec::from).into_iter().chain(encoded) {
        assert_eq!(read(&bytes), Ok([1.125, -0.5]), "{}", bytes.escape_ascii());
    }
}

#[test]
fn all_series_share_their_room() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "time,u\n0,1\n1,2\n").unwrap();
    let mut room = 5;
    let [first, second, third] = [(); 3].map(|()| read_series(file.path(), "time", "u", &mut room));
    assert_eq!(
        [first.unwrap(), second.unwrap()],
        [[[0.0, 1.0], [1.0, 2.0]]; 2]
    );
    let message = third.unwrap_err().to_string();
    assert!(message.contains(":3: all stimuli together"), "{message}");
}

#[test]
fn a_series_takes_no_more_memory_than_its_room() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "time,u\n".to_owned() + &"0,1\n".repeat(70)).unwrap();
    let points = read_series(file.path(), "time", "u", &mut 70).unwrap();
    assert_eq!((points.len(), points.capacity()), (70, 70));
}

#[test]
fn doubtful_files_are_refused_with_line_and_cause() {
    let open_quote = format!("µ\n\"{}", "1\n".repeat(1 << 20));
    for (text, start) in [
        ("", ": is empty"),
        ("PK\x03\x04", ": is a workbook"),
        ("t,u\n0,1\n", ":1: there is no column for the actuator `µ`"),
        ("µ\nn/a\n1\n2\n", ":2: `n/a` in the column `µ` is not"),
        ("µ,µ\n0,1\n", ":1: the heading has several columns `µ`"),
        (
            "µ\n1\n",
            ": the file ends after 1 row, and the loop has 2 steps",
        ),
        (
            "loop,µ\nMain,1\n",
            ": the file ends after 0 rows with `main` in",
        ),
        ("step,µ\r\n\r\n0,1\r\n2,1", ":4: expected step 1, found `2`"),
        ("t,µ\r0,1\r1\r", ":3: the column `µ` has no value"),
        ("t,µ\n0,1,5\n", ":2: this row has 3 cells and the heading 2"),
        (
            "t,µ\n0,1 V\n",
            ":2: `1 V` in the column `µ` is not a plain number",
        ),
        (
            "t;µ\n0;1.234,5\n",
            ":2: `1.234,5` in the column `µ` is not a plain",
        ),
        (
            "t;µ\n0;1.234\n1;0,5\n",
            ":3: `0,5` in the column `µ` has another",
        ),
        (
            "t;µ\n0;7\n1;1.234\n",
            ":3: `1.234` could have a decimal mark or",
        ),
        (
            "µ\n1,234\n12,345\n",
            ":2: `1,234` could have a decimal mark or",
        ),
        (&open_quote, ":2: this row is longer than 1 MiB"),
    ] {
        let message = read(text).unwrap_err();
        assert!(message.starts_with(start), "{message}");
    }
}

fn series(text: &str, time: &str, column: &str) -> Result<Vec<[f64; 2]>, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    read_series(file.path(), time, column, &mut 10).map_err(|error| error.to_string())
}

#[test]
fn a_unit_in_the_name_of_the_time_column_counts() {
    for (name, seconds) in [
        ("Time (ms)", 4e-3),
        ("t[µs]", 4e-6),
        ("t / ns", 4e-9),
        ("time_in_ms", 4e-3),
        ("time_nanos", 4e-9),
        ("timems", 4e-3),
        ("Time {ms}", 4e-3),
        ("timeUs", 4e-6),
        ("millis", 4e-3),
        ("Time (Minutes)", 240.0),
        ("Time(s)", 4.0),
        ("times", 4.0),
        ("status", 4.0),
        ("h", 4.0),
    ] {
        let points = series(&format!("{name},u\n0,1\n4,5\n"), name, "u");
        assert_eq!(points, Ok(vec![[0.0, 1.0], [seconds, 5.0]]), "{name}");
    }
}

#[test]
fn exports_of_oscilloscopes_give_seconds_and_volts() {
    for (text, time, column) in [
        (
            "x-axis,1,2\nsecond,Volt,Volt\n+0.0E+00,+1.0E+00,0\n+4.0E-03,+5.0E+00,0\n",
            "x-axis",
            "1",
        ),
        (
            "Time;Channel A\n(ms);(mV)\n\n0,0;1000,0\n4,0;5000,0\n",
            "time",
            "Channel A",
        ),
        (
            "X,CH1,Start,Increment,\nSequence,Volt,-2e-3,2e-3\n1,1,\n3,5,\n",
            "X",
            "CH1",
        ),
        (
            "Model,MSO\nHorizontal Units,s\n\nTIME,CH1\n0,1\n4e-3,5\n",
            "time",
            "CH1",
        ),
        ("Time [ms],u\n0,1\n4,5\n", "time", "u"),
    ] {
        assert_eq!(
            series(text, time, column),
            Ok(vec![[0.0, 1.0], [4e-3, 5.0]]),
            "{text}"
        );
    }
}

#[test]
fn a_doubtful_unit_of_time_is_refused() {
    for (text, time, cause) in [
        (
            "t (ticks),u\n0,1\n",
            "t (ticks)",
            ":1: the column `t (ticks)` is in `ticks`",
        ),
        ("t,u\nHz,V\n0,1\n", "t", ":2: the column `t` is in `Hz`"),
        (
            "t_ms,u\ns,V\n0,1\n",
            "t_ms",
            ":2: this row gives the column `t_ms` another unit",
        ),
        (
            "t,u\nSequence,V\n0,1\n",
            "t",
            ":2: there is no column `Start`",
        ),
        ("t_h,u\n1e308,1\n", "t_h", ":2: a number is too large"),
    ] {
        let message = series(text, time, "u").unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}
