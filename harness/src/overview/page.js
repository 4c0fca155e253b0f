// Keeps the runs under way up to date. Figures that cannot be renewed are removed, since the run may have died.

const POLL_MS = 2000;
const PATIENCE_MS = 15000;
const now = document.querySelector("#now");

for (;;) {
  await new Promise((wake) => setTimeout(wake, POLL_MS));
  const html = await fetch("/now", { signal: AbortSignal.timeout(PATIENCE_MS) })
    .then((reply) => (reply.ok ? reply.text() : null))
    .catch(() => null);
  document.querySelector("#offline").hidden = html !== null;
  // The server has escaped all text.
  const fresh = Object.assign(document.createElement("div"), { innerHTML: html ?? "" });
  const running = new Set([...fresh.querySelectorAll("#under-way article")].map((card) => card.dataset.run));
  // The list of runs is as old as the page.
  for (const cell of document.querySelectorAll(".verdict.running")) {
    cell.textContent = running.has(cell.dataset.run) ? "▶ RUNNING" : html === null ? "? UNKNOWN" : "■ ENDED: reload";
  }
  // A part that is the same stays, since somebody may be copying a command from it.
  const parts = [...fresh.children];
  if (now?.children.length !== parts.length) now?.replaceChildren(...parts);
  else [...now.children].forEach((old, place) => old.isEqualNode(parts[place]) || old.replaceWith(parts[place]));
}
