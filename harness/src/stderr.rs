//! Standard error, for whoever has a unit powered. A pager or a pipe that has stopped reading must not stop the run.

use std::{
    io::{self, Write},
    sync::{
        LazyLock, Mutex, PoisonError,
        mpsc::{self, Receiver, Sender},
    },
    thread,
    time::Duration,
};

/// Well inside the time for which a bridge waits to hear from us.
const PATIENCE: Duration = Duration::from_millis(500);

/// Writes at once, as long as that works. While an earlier write is stuck, what comes is left out.
pub(crate) struct Stderr;

struct Scribe {
    texts: Sender<Vec<u8>>,
    written: Receiver<()>,
    is_stuck: bool,
    left_out: usize,
}

static SCRIBE: LazyLock<Mutex<Scribe>> = LazyLock::new(|| {
    let ((texts, to_write), (done, written)) = (mpsc::channel::<Vec<u8>>(), mpsc::channel());
    thread::spawn(move || {
        to_write.iter().try_for_each(|text| {
            // Nor must a terminal that has hung up.
            let _ = io::stderr().write_all(&text);
            done.send(())
        })
    });
    Mutex::new(Scribe { texts, written, is_stuck: false, left_out: 0 })
});

impl Stderr {
    pub(crate) fn line(text: &str) {
        SCRIBE.lock().unwrap_or_else(PoisonError::into_inner).put(format!("{text}\n").as_bytes());
    }
}

impl Write for Stderr {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        SCRIBE.lock().unwrap_or_else(PoisonError::into_inner).put(text);
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Scribe {
    fn put(&mut self, text: &[u8]) {
        if self.is_stuck && self.written.try_recv().is_err() {
            self.left_out += 1;
            return;
        }
        let gap = match std::mem::take(&mut self.left_out) {
            0 => String::new(),
            lines => format!("({lines} lines are left out here, since nothing was reading them)\n"),
        };
        self.is_stuck =
            self.texts.send([gap.as_bytes(), text].concat()).is_err() || self.written.recv_timeout(PATIENCE).is_err();
    }
}
