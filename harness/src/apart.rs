//! Second processes of this program that must outlive the one that starts them, however that ends.

use std::{
    fs::File,
    io::Write,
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
