//! Second processes of this program that must outlive the one that starts them, however that ends.

use std::{
    fs::File,
    io::{self, Write},
    process::{Child, ChildStdin, ChildStdout, Command, Stdio},
};

use anyhow::{Context, Result};

/// Starts `dmdhil SUBCOMMAND`, with a pipe each way.
pub(crate) fn start(subcommand: &str) -> Result<(Child, ChildStdin, ChildStdout)> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg(subcommand).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    set_apart(&mut command);
    let mut child = command.spawn()?;
    let (orders, answers) = child.stdin.take().zip(child.stdout.take()).context("it has no pipes")?;
    Ok((child, orders, answers))
}

/// Signals that are meant for dmdhil must not take this process first. On Linux it goes by another `name`, too.
pub(crate) fn stand_as(name: &str) -> Result<()> {
    ctrlc::set_handler(|| {})?;
    let _ = File::options().write(true).open("/proc/self/comm").map(|mut comm| comm.write_all(name.as_bytes()));
    Ok(())
}

/// Out of the runner's process group, so that what ends the whole group spares it.
#[cfg(unix)]
fn set_apart(command: &mut Command) {
    std::os::unix::process::CommandExt::process_group(command, 0);
}

/// Lets [`kill_family`] find what a user's program starts.
#[cfg(unix)]
pub(crate) fn found_family(command: &mut Command) {
    set_apart(command);
}

/// A process that has no console would otherwise open a window for each program that it starts.
#[cfg(windows)]
pub(crate) fn found_family(command: &mut Command) {
    const CREATE_NO_WINDOW: u32 = 0x0800_0000;
    std::os::windows::process::CommandExt::creation_flags(command, CREATE_NO_WINDOW);
}

/// Kills a program that was given to [`found_family`], and all that it has started.
pub(crate) fn kill_family(head: &mut Child) -> io::Result<()> {
    let id = head.id().to_string();
    let (killer, arguments) = match cfg!(windows) {
        true => ("taskkill", ["/F", "/T", "/PID", id.as_str()]),
        false => ("sh", ["-c", "kill -s KILL -- \"-$1\"", "sh", id.as_str()]),
    };
    let mut killer = Command::new(killer);
    found_family(killer.args(arguments).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()));
    // If that fails, the head at least is killed.
    let _ = killer.status();
    head.kill().and_then(|()| head.wait()).map(drop)
}

/// Off the runner's console, so that closing that window spares it.
#[cfg(windows)]
fn set_apart(command: &mut Command) {
    const DETACHED_PROCESS: u32 = 0x8;
    const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
    std::os::windows::process::CommandExt::creation_flags(command, DETACHED_PROCESS | CREATE_NEW_PROCESS_GROUP);
    keep_own_output();
}

/// Windows gives a child a copy of its parent's output even if it has another. Whoever reads the runner's through a
/// pipe would then wait for the child too.
#[cfg(windows)]
#[expect(unsafe_code, reason = "the standard library has no stable way to do this")]
fn keep_own_output() {
    use std::os::windows::io::{AsRawHandle, RawHandle};

    const HANDLE_FLAG_INHERIT: u32 = 1;
    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn SetHandleInformation(handle: RawHandle, mask: u32, flags: u32) -> i32;
    }
    for handle in [std::io::stdout().as_raw_handle(), std::io::stderr().as_raw_handle()] {
        // SAFETY: it touches no memory of ours, and only fails if the handle is not valid.
        unsafe { SetHandleInformation(handle, HANDLE_FLAG_INHERIT, 0) };
    }
}
