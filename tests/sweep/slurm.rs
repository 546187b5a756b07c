//! A job array on a real Slurm, whose daemons are private to the test and listen on loopback.

use std::fs::{self, File};
use std::net::{TcpListener, ToSocketAddrs};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use crate::common::{Folder, Outcome};
use crate::rig::Rig;
use crate::{each, wait_until, without_host};

struct Cluster {
    folder: Folder,
    daemons: Vec<Child>,
}

impl Cluster {
    fn start() -> Self {
        let (folder, daemons) = (Folder::new(), Vec::new());
        let [host, user] =
            [("uname", "-n"), ("id", "-un")].map(|(tool, it)| folder.tool(tool, &[it]));
        let (host, user) = (host.trim(), user.trim());
        // With NoInAddrAny, the daemons listen on the address of the host's name.
        let address = (host, 0)
            .to_socket_addrs()
            .unwrap()
            .find(|it| it.is_ipv4())
            .unwrap()
            .ip();
        assert!(
            address.is_loopback(),
            "this test needs `{host}` to name a loopback address"
        );
        let listeners = [(); 2].map(|()| TcpListener::bind((address, 0)).unwrap());
        let [control_port, node_port] = listeners.map(|it| it.local_addr().unwrap().port());
        let (here, short) = (
            folder.path("").display().to_string(),
            host.split('.').next().unwrap(),
        );
        folder.write(
            "slurm.conf",
            format!(
                "ClusterName=test
             SlurmctldHost={short}({address})
             SlurmctldPort={control_port}
             SlurmdPort={node_port}
             CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
             SlurmUser={user}
             SlurmdUser={user}
             AuthInfo=socket={here}munge.socket
             StateSaveLocation={here}state
             SlurmdSpoolDir={here}spool
             SlurmctldPidFile={here}slurmctld.pid
             SlurmdPidFile={here}slurmd.pid
             ProctrackType=proctrack/linuxproc
             TaskPlugin=task/none
             MpiDefault=none
             MailProg=/bin/true
             SelectType=select/cons_tres
             SelectTypeParameters=CR_CPU
             SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
             SlurmdParameters=config_overrides
             NodeName={short} NodeAddr={address} CPUs=4
             PartitionName=test Nodes=ALL Default=YES\n"
            ),
        );
        let key = folder.write(
            "munge.key",
            Vec::from_iter((0..128).map(|_| fastrand::u8(..))),
        );
        fs::set_permissions(key, fs::Permissions::from_mode(0o600)).unwrap();
        fs::set_permissions(&here, fs::Permissions::from_mode(0o755)).unwrap();

        let mut cluster = Self { folder, daemons };
        let files = [
            ("socket", "socket"),
            ("key-file", "key"),
            ("pid-file", "pid"),
            ("seed-file", "seed"),
        ];
        let files = files.map(|(option, ending)| format!("--{option}={here}munge.{ending}"));
        cluster.daemon("munged", &[&["-F".into()], &files[..]].concat());
        cluster.wait("munged listens", |it| {
            it.folder.path("munge.socket").exists()
        });
        cluster.daemon("slurmctld", &["-D".into()]);
        cluster.daemon("slurmd", &["-D".into()]);
        cluster.wait("the node is idle", |it| {
            it.ask("sinfo", &["-ho%T"]).trim() == "idle"
        });

        let sockets = cluster.folder.tool("ss", &["-Hlntup"]);
        let is_ours = |line: &&str| {
            cluster
                .daemons
                .iter()
                .any(|it| line.contains(&format!("pid={},", it.id())))
        };
        let mut ours: Vec<_> = sockets
            .lines()
            .filter(is_ours)
            .filter_map(|it| it.split_whitespace().nth(4))
            .collect();
        let mut expected = [control_port, node_port].map(|port| format!("{address}:{port}"));
        ours.sort_unstable();
        expected.sort_unstable();
        assert_eq!(ours, expected);
        cluster
    }

    fn daemon(&mut self, name: &str, arguments: &[String]) {
        let log = File::create(self.folder.path(&format!("{name}.log"))).unwrap();
        let mut command = Command::new(format!("/usr/sbin/{name}"));
        self.join(command.args(arguments))
            .stdout(Stdio::null())
            .stderr(log);
        self.daemons.push(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("{name}: {error}")),
        );
    }

    fn wait(&mut self, what: &str, holds: impl Fn(&Self) -> bool) {
        wait_until(what, || {
            assert!(
                self.daemons
                    .iter_mut()
                    .all(|it| it.try_wait().unwrap().is_none()),
                "a daemon has ended"
            );
            holds(self)
        });
    }

    fn join<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.env("SLURM_CONF", self.folder.path("slurm.conf"))
    }

    fn ask(&self, tool: &str, arguments: &[&str]) -> String {
        Outcome::of(self.join(Command::new(tool).args(arguments)), b"").stdout
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for daemon in self.daemons.iter_mut().rev() {
            _ = daemon.kill().and_then(|()| daemon.wait());
        }
        for name in ["munged", "slurmctld", "slurmd"] {
            let log = fs::read_to_string(self.folder.path(&format!("{name}.log")));
            println!("--- {name}\n{}", log.unwrap_or_default());
        }
    }
}

#[test]
fn a_job_array_gives_the_result_of_a_local_sweep_and_resumes() {
    let (mut cluster, rig) = (Cluster::start(), Rig::proportional());
    let sweep = "--vary plant.x0=[1,100],[1,1500] --random disturbance.delay=0..999cycles --samples 3 --json -";
    let local = without_host(rig.sweep(sweep).expect(1).json());
    let folder = "$it's";
    let command = |options: &str| {
        let mut command =
            rig.sweep_command(&format!("{sweep} --slurm {folder} --tasks 3{options}"));
        cluster.join(&mut command);
        command
    };
    let submit = |options| Outcome::of(&mut command(options), b"");
    submit(" --sbatch=--partition=other")
        .expect(2)
        .says(&["invalid partition"]);
    let first = submit("").expect(1).says(&["which has 3 tasks"]).json();
    assert_eq!(without_host(first.clone()), local);

    // As if a node had died within the second task's last run.
    let name = format!("{folder}/shard-2-of-3.journal");
    let journal = rig.0.read(&name);
    rig.0.write(&name, &journal[..journal.len() - 50]);
    let second = submit("").expect(1).says(&["which has 1 task."]).json();
    let times = each(&first, "/host")
        .into_iter()
        .zip(each(&second, "/host"));
    assert_eq!(times.filter(|(before, now)| before != now).count(), 1);
    assert_eq!(without_host(second), local);

    // An interruption cancels what still waits.
    rig.0.write(&name, "");
    let mut held = command(" --sbatch=--hold");
    let held = held
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    cluster.wait("the job waits", |it| {
        it.ask("squeue", &["-ho%T"]).contains("PENDING")
    });
    rustix::process::kill_process(
        rustix::process::Pid::from_child(&held),
        rustix::process::Signal::TERM,
    )
    .unwrap();
    let partial = serde_json::from_slice(&held.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(each(&partial, "/run"), [0, 2, 3, 5]);
    assert!(!cluster.ask("squeue", &["-ho%T"]).contains("PENDING"));
}
