//! Links from one page on the disk to another.

use std::path::{Component, Path, PathBuf};

/// The address of the file `target` in the file `page`. It is relative, so the two can be moved together.
pub(crate) fn between(page: &Path, target: &Path) -> Option<String> {
    let (from, to) = (real(std::path::absolute(page).ok()?.parent()?), target.canonicalize().ok()?);
    let shared = from.components().zip(to.components()).take_while(|(one, other)| one == other).count();
    let word = |part: Component| match part {
        Component::Normal(name) => Some(encoded(name.as_encoded_bytes())),
        Component::Prefix(drive) => {
            Some(drive.as_os_str().to_string_lossy().replace(r"\\?\UNC", "/").replace(r"\\?\", ""))
        }
        _ => None,
    };
    let down = to.components().skip(shared).filter_map(word).collect::<Vec<_>>().join("/");
    // On Windows two drives share no folder.
    Some(if shared == 0 { format!("file:///{down}") } else { "../".repeat(from.components().count() - shared) + &down })
}

/// With its links followed, as far as the folder exists yet.
fn real(folder: &Path) -> PathBuf {
    folder.canonicalize().unwrap_or_else(|_| match folder.parent().zip(folder.file_name()) {
        Some((parent, name)) => real(parent).join(name),
        None => folder.into(),
    })
}

fn encoded(name: &[u8]) -> String {
    let byte = |&byte: &u8| match byte.is_ascii_alphanumeric() || b"-._".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    name.iter().map(byte).collect()
}
