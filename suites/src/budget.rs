//! Keeps a small file from filling the memory through parameters, includes, sweeps and repeats.

use dmdhil_dmd::yaml::{Error, Node, Place};

use crate::Step;

const MOST_BYTES: usize = 256 << 20;
/// Text is in the suite, and then again in the plan, the record and the report.
const COPIES_OF_TEXT: usize = 4;

/// About how many bytes a suite has come to.
#[derive(Default)]
pub(crate) struct Budget(usize);

impl Budget {
    /// Call it before the bytes are taken.
    pub(crate) fn spend(&mut self, bytes: usize, place: &Place) -> Result<(), Error> {
        self.0 = self.0.saturating_add(bytes);
        if self.0 > MOST_BYTES {
            return Err(place.error(format!(
                "with its parameters, includes, sweeps and repeats the suite would take more than {} MiB of memory; \
                 shorten its text, or repeat it less often",
                MOST_BYTES >> 20
            )));
        }
        Ok(())
    }
}

pub(crate) fn of_text(text: &str) -> usize {
    COPIES_OF_TEXT * text.len()
}

pub(crate) fn of_node(node: &Node) -> usize {
    let children = node.items().iter().chain(node.entries().iter().flat_map(|(key, value)| [key, value]));
    size_of::<Node>() + node.text().map_or(0, of_text) + children.map(of_node).sum::<usize>()
}

/// What a copy of `steps` adds. Their number has a limit of its own.
pub(crate) fn of_steps(steps: &[Step]) -> usize {
    let of_step = |step: &Step| {
        let conditions = step.only_if.iter().map(|it| it.formula.text());
        let texts = conditions.chain([&*step.name, &step.method]).chain(step.bin.as_deref()).map(of_text);
        let nodes = step.settings.iter().flat_map(|(key, value)| [key, value]).chain([&step.options]).map(of_node);
        texts.chain(nodes).chain(step.limits.iter().map(|rule| rule.cost())).sum::<usize>() + of_steps(&step.steps)
    };
    steps.iter().map(of_step).sum()
}
