//! Users' programs. They get their arguments as written and the run's particulars in the
//! environment, so no serial number is ever read by a shell.

mod session;

use std::{
    env,
    fs::File,
    io::{Read, Seek, SeekFrom, Write},
    path::{self, Path, PathBuf},
    process::{Child, Command, ExitStatus},
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use dmdhil_reports::{Run, Step};
pub(crate) use session::{Session, Waiting};

/// How much of the end of a program's output is kept.
const KEPT_BYTES: u64 = 64 << 10;

#[derive(Debug)]
pub(crate) struct External {
    program: PathBuf,
    arguments: Vec<String>,
    folder: PathBuf,
    is_unattended: bool,
}

pub(crate) struct Ended {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: String,
    stderr: String,
}

impl Ended {
    pub(crate) fn complained(&self) -> bool {
        !self.stderr.trim().is_empty()
    }

    /// Whether Python has reported an exception that nothing caught.
    pub(crate) fn left_a_traceback(&self) -> bool {
        self.stderr.contains("Traceback (most recent call last)")
    }

    /// Its last line, which usually says what went wrong.
    pub(crate) fn last_words(&self) -> &str {
        [&self.stderr, &self.stdout].iter().find_map(|text| text.trim_end().lines().last()).unwrap_or_default()
    }
}

impl External {
    /// Looks for the program of `command` on the `PATH` or, if it has a slash, from `folder`.
    pub(crate) fn find(command: &[String], folder: PathBuf) -> Result<Self> {
        let (name, arguments) = command.split_first().context("`command` is empty")?;
        let folder = path::absolute(Path::new(".").join(folder))?;
        let places = match name.contains(path::is_separator) {
            true => vec![folder.clone()],
            false => env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect(),
        };
        let endings: &[&str] = if cfg!(windows) { &[".exe", ".bat", ".cmd", ""] } else { &[""] };
        let names: Vec<_> = endings.iter().map(|ending| format!("{name}{ending}")).collect();
        let program =
            places.iter().flat_map(|place| names.iter().map(|name| place.join(name))).find(|path| path.is_file());
        let program =
            program.with_context(|| format!("there is no program `{name}`; one beside this file is `./{name}`"))?;
        Ok(Self { program, arguments: arguments.to_vec(), folder, is_unattended: false })
    }

    /// For a program that is tried again and again with nobody there, and so must leave nothing behind when it hangs.
    pub(crate) fn unattended(self) -> Self {
        Self { is_unattended: true, ..self }
    }

    /// Finds a script that has not been made executable, without running it.
    pub(crate) fn check_mode(&self) -> Result<()> {
        #[cfg(unix)]
        let may_run = std::os::unix::fs::MetadataExt::mode(&self.program.metadata()?) & 0o111 != 0;
        #[cfg(not(unix))]
        let may_run = true;
        ensure!(may_run, "{} is not executable; use `chmod +x`", self.program.display());
        Ok(())
    }

    pub(crate) fn kill(&self, child: &mut Child) -> Result<()> {
        match self.is_unattended {
            true => crate::apart::kill_family(child)?,
            false => child.kill().and_then(|()| child.wait()).map(drop)?,
        }
        Ok(())
    }

    /// The program with its arguments and its folder, for a caller that has no run.
    pub(crate) fn bare_command(&self) -> Command {
        let mut command = Command::new(&self.program);
        command.args(&self.arguments).current_dir(&self.folder);
        if self.is_unattended {
            crate::apart::found_family(&mut command);
        }
        command
    }

    /// The command for a program that outlasts the unit, and so must not find that in its environment.
    pub(crate) fn for_station(&self, run: &Run) -> Command {
        let mut command = self.bare_command();
        command
            .env("DMDHIL_DEVICE", &run.identity.device)
            .env("DMDHIL_SOCKET", run.identity.socket.as_deref().unwrap_or_default())
            .env("DMDHIL_SIMULATED", run.identity.simulated.to_string());
        command
    }

    pub(crate) fn for_step(&self, run: &Run) -> Command {
        let mut command = self.for_station(run);
        command
            .env("DMDHIL_RUN_ID", &run.run_id)
            .env("DMDHIL_SERIAL", &run.identity.serial)
            .env("DMDHIL_LOT", run.identity.lot.as_deref().unwrap_or_default())
            .env("DMDHIL_CONDITIONS", run.open_step().map(Step::conditions_text).unwrap_or_default());
        command
    }

    /// Runs the program with `input` as its standard input, and kills it when `patience` gives an error.
    pub(crate) fn run(&self, run: &Run, input: &[u8], patience: &dyn Fn() -> Result<()>) -> Result<Ended> {
        // Files, unlike pipes, never fill up and block a talkative program.
        let (mut stdin, stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?, tempfile::tempfile()?);
        stdin.write_all(input)?;
        stdin.rewind()?;
        let mut child = self
            .for_step(run)
            .stdin(stdin)
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?)
            .spawn()
            .with_context(|| format!("cannot start {}", self.program.display()))?;
        let mut nap = Duration::from_micros(200);
        let status = loop {
            let status = child.try_wait()?;
            // Asked even of a program that has ended, which the same Ctrl-C may have killed.
            if let Err(cause) = patience() {
                self.kill(&mut child)?;
                return Err(cause);
            }
            match status {
                Some(status) => break status,
                None => thread::sleep(nap),
            }
            nap = (nap * 2).min(Duration::from_millis(20));
        };
        Ok(Ended { status, stdout: tail(stdout)?, stderr: tail(stderr)? })
    }
}

fn tail(mut file: File) -> Result<String> {
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(KEPT_BYTES)))?;
    let mut bytes = Vec::new();
    file.take(KEPT_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
