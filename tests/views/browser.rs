//! Headless Chromium, driven through WebDriver on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

/// A loop's chart of step times, and its row in which misses are marked.
pub const LENGTHS: &str = ".lengths canvas";
pub const MARKS: u32 = 6;

/// WebDriver's key for an element's reference.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

pub struct Browser {
    driver: Child,
    _output: BufReader<ChildStdout>,
    port: u16,
    session: String,
    profile: TempDir,
}

impl Browser {
    pub fn start() -> Self {
        let mut command = Command::new("chromedriver");
        command
            .arg("--port=0")
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut driver = command.spawn().expect("chromedriver must be on the PATH");
        let mut output = BufReader::new(driver.stdout.take().unwrap());
        let port = (&mut output).lines().find_map(|line| {
            let line = line.unwrap();
            line.split_once("successfully on port ")?
                .1
                .trim_end_matches('.')
                .parse()
                .ok()
        });
        let mut browser = Self {
            driver,
            _output: output,
            port: port.expect("chromedriver names its port"),
            session: String::new(),
            profile: TempDir::new().unwrap(),
        };
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
            --disable-background-networking --disable-component-update --window-size=1200,900";
        let mut flags: Vec<_> = flags.split(' ').map(String::from).collect();
        flags.push(format!(
            "--user-data-dir={}",
            browser.profile.path().display()
        ));
        // Chromium has no sandbox for root.
        flags.extend(
            rustix::process::geteuid()
                .is_root()
                .then(|| "--no-sandbox".into()),
        );
        let wanted = json!({
            "goog:chromeOptions": { "args": flags },
            "goog:loggingPrefs": { "browser": "ALL", "performance": "ALL" },
        });
        let created = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session = format!("/{}", created["sessionId"].as_str().unwrap());
        browser.post("/url", json!({ "url": "about:blank" }));
        browser.log("browser");
        browser.log("performance");
        browser
    }

    fn request(&self, method: &str, path: &str, body: &str) -> std::io::Result<Value> {
        let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port))?;
        let (session, length) = (&self.session, body.len());
        let head = format!("Host: localhost\r\nContent-Length: {length}\r\n");
        stream.write_all(
            format!("{method} /session{session}{path} HTTP/1.1\r\n{head}\r\n{body}").as_bytes(),
        )?;
        let mut stream = BufReader::new(stream);
        let head = (&mut stream)
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty());
        let length = head.filter_map(|line| {
            line.to_lowercase()
                .strip_prefix("content-length:")?
                .trim()
                .parse()
                .ok()
        });
        let length = length.last().unwrap_or(0);
        Ok(serde_json::from_reader::<_, Value>(stream.take(length))?["value"].take())
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        let answer = self.request("POST", path, &body.to_string()).unwrap();
        assert!(answer.get("error").is_none(), "{path}: {answer}");
        answer
    }

    /// The entries since the last call.
    fn log(&self, kind: &str) -> Vec<Value> {
        serde_json::from_value(self.post("/se/log", json!({ "type": kind }))).unwrap()
    }

    /// Opens a file, and checks that it asks for nothing else.
    #[track_caller]
    pub fn open(&self, page: &Path) {
        let url = format!("file://{}", page.display());
        self.post("/url", json!({ "url": url }));
        self.evaluate("0");
        let requests = self.log("performance").into_iter().filter_map(|entry| {
            let event: Value = serde_json::from_str(entry["message"].as_str()?).ok()?;
            Some(
                event
                    .pointer("/message/params/request/url")?
                    .as_str()?
                    .to_owned(),
            )
        });
        assert_eq!(
            Vec::from_iter(requests.filter(|url| url != "data:,")),
            [url]
        );
    }

    /// The value of an expression once the page has been drawn. The console must be empty.
    #[track_caller]
    pub fn evaluate(&self, expression: &str) -> Value {
        let script = format!(
            "await new Promise(done => requestAnimationFrame(() => setTimeout(done))); return {expression}"
        );
        let script = format!("return (async () => {{ {script} }})()");
        let value = self.post("/execute/sync", json!({ "script": script, "args": [] }));
        assert_eq!(self.log("browser"), [Value::Null; 0]);
        value
    }

    /// The text of each element that matches.
    #[track_caller]
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let texts =
            format!("[...document.querySelectorAll('{selector}')].map(it => it.textContent)");
        serde_json::from_value(self.evaluate(&texts)).unwrap()
    }

    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        self.texts(selector).join("\n")
    }

    #[track_caller]
    pub fn click(&self, button: &str) {
        let query =
            json!({ "using": "css selector", "value": format!("button[title='{button}']") });
        let found = self.post("/element", query);
        self.post(
            &format!("/element/{}/click", found[ELEMENT].as_str().unwrap()),
            json!({}),
        );
    }

    /// Moves the mouse to `x`, in pixels from an element's left edge, and drags it on if asked to.
    #[track_caller]
    pub fn point(&self, selector: &str, x: u32, drag_to: Option<u32>) {
        let element = format!("document.querySelector('{selector}')");
        let place = self.evaluate(&format!(
            "({element}.scrollIntoView({{ block: 'center' }}), {element}.getBoundingClientRect())"
        ));
        let [left, top] = ["left", "top"].map(|side| place[side].as_f64().unwrap() as u32);
        let to = |x| json!({ "type": "pointerMove", "duration": 0, "x": left + x, "y": top + 38 });
        let button = |action| json!({ "type": action, "button": 0 });
        let mut actions = vec![to(x)];
        actions.extend(
            drag_to
                .into_iter()
                .flat_map(|x| [button("pointerDown"), to(x), button("pointerUp")]),
        );
        self.post(
            "/actions",
            json!({ "actions": [{ "type": "pointer", "id": "mouse", "actions": actions }] }),
        );
    }

    /// The middle of each stretch of red in one row of a canvas.
    #[track_caller]
    pub fn red_marks(&self, selector: &str, y: u32) -> Vec<u32> {
        // Read from a copy, since Chromium warns of a canvas that is read twice.
        let row = format!(
            "(canvas => {{
                const copy = new OffscreenCanvas(canvas.width, 1).getContext('2d');
                copy.drawImage(canvas, 0, -{y});
                return [...copy.getImageData(0, 0, canvas.width, 1).data];
            }})(document.querySelector('{selector}'))"
        );
        let row: Vec<u8> = serde_json::from_value(self.evaluate(&row)).unwrap();
        let is_red = |pixel: &[u8]| pixel[0] > 200 && pixel[1] < 110 && pixel[3] == 255;
        let red = Vec::from_iter(
            (0..)
                .zip(row.chunks(4))
                .filter(|(_, it)| is_red(it))
                .map(|(x, _)| x),
        );
        red.chunk_by(|x, next| x + 1 == *next)
            .map(|mark| mark[mark.len() / 2])
            .collect()
    }

    /// A window of this width, with `light` or `dark` colours.
    pub fn emulate(&self, width: u32, colours: &str) {
        let send = |command, parameters| {
            self.post(
                "/goog/cdp/execute",
                json!({ "cmd": command, "params": parameters }),
            )
        };
        let screen =
            json!({ "width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false });
        send("Emulation.setDeviceMetricsOverride", screen);
        send(
            "Emulation.setEmulatedMedia",
            json!({ "features": [{ "name": "prefers-color-scheme", "value": colours }] }),
        );
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = self.request("DELETE", "", "");
        _ = self.driver.kill();
        _ = self.driver.wait();
    }
}
