// Draws the station's state and sends the operator's orders.

import { Card } from "/card.js";
import { $, STATES, onScan, sentence, wedge, write } from "/common.js";

const POLL_MS = 200;
const PATIENCE_MS = 3000;
// Checking a badge is slow on purpose.
const RELEASE_MS = 60000;
// A scanner's keys come faster than this.
const BETWEEN_KEYS_MS = 1000;

const clock = (time) => new Date(time).toLocaleTimeString();
const cards = new Map();
const chooser = $("#chooser");
let line;

// Replies can overtake one another, and an old one would bring back the last unit's verdict.
let asked = 0;
let shown = 0;

class Refusal extends Error {}

async function call(path, options, patience = PATIENCE_MS) {
  const turn = ++asked;
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(patience) });
  const body = await reply.json();
  if (!reply.ok) throw reply.status === 409 ? new Refusal(body.error) : new Error(body.error);
  if (turn > shown) {
    shown = turn;
    draw(body);
  }
}

// Orders go one after the other, so that a socket's label arrives before its unit.
let sent = Promise.resolve();

function send(order) {
  const options = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(order) };
  const done = sent.then(() => call("/api/orders", options, order.order === "release" ? RELEASE_MS : PATIENCE_MS));
  sent = done.catch(() => {});
  return done.catch((cause) => {
    if (cause instanceof Refusal) throw cause;
    // The station is told once it answers again, even after a reload.
    if (["scan", "choose"].includes(order.order)) sessionStorage.lostScan = true;
    throw new Error("the station did not answer; do it again");
  });
}

// A code from the field of that `card`, or from no socket's field.
function scan(code, card) {
  const bare = code.replace(/^[\x00-\x20]*(\][A-Za-z]\w)?|[\x00-\x20]+$/g, "");
  const several = cards.size > 1;
  // A socket's name needs no `@` where nothing else can be entered.
  const name = bare.startsWith("@") ? bare.slice(1).trim() : !card && several && cards.has(bare) ? bare : null;
  const isLabel = cards.has(name) || (several && name !== null);
  const target = isLabel ? cards.get(name) : several ? card : [...cards.values()][0];
  for (const each of target ? [target] : cards.values()) each.withhold();
  write($("#choose .alert"), target ? "" : "Nothing was tested. Choose the socket first, then scan the unit.");

  // A choice holds for one scan, so that no unit is ever put down to a socket by default.
  if (isLabel && target && !target.scanner.disabled) target.scanner.focus();
  else if (several) chooser.focus({ preventScroll: true });
  const order = isLabel ? { order: "choose", socket: name } : { order: "scan", barcode: code };
  if (!target) return send(order).catch(() => {});
  target.order(order);
  if (isLabel && target.scanner.disabled) target.refuse("this socket is in use.");
}

// Some field always has the keyboard, or a scan would go unnoticed and leave the last verdict standing.
let lastKey = 0;

function placeKeyboard() {
  const focused = document.activeElement;
  const [only] = cards.size === 1 && !$("#sockets").hidden ? cards.values() : [];
  if ($("dialog[open]") || (focused !== chooser && focused.matches("input:enabled"))) return;
  if (only && !only.scanner.disabled && performance.now() - lastKey > (chooser.value ? BETWEEN_KEYS_MS : 0)) {
    chooser.value = "";
    only.scanner.focus({ preventScroll: true });
  } else chooser.focus({ preventScroll: true });
}

function recentRow(unit) {
  const row = document.createElement("tr");
  const [sign, word] = STATES[unit.verdict] ?? STATES.error;
  const serial = document.createElement(unit.run_id ? "a" : "bdi");
  if (unit.run_id) Object.assign(serial, { href: `/reports/${unit.run_id}`, target: "_blank", dir: "auto" });
  serial.textContent = unit.serial;
  for (const content of [clock(unit.time), unit.socket, serial, `${sign} ${word}`, unit.summary ?? ""]) row.insertCell().append(content);
  return row;
}

function draw(state) {
  // A station that was started again may have other sockets.
  if (line && line.since !== state.since) return location.reload();
  line = state;
  document.title = `${line.station} · dmdhil`;
  write($("#station"), line.station);
  write($("#job"), `${line.device} · ${line.suite}${line.limited_bench ? " · LIMITED BENCH" : ""}`);
  $("#job").title = line.limited_bench ?? "";
  write($("#lot"), line.lot ?? "none");
  write($("#operator"), line.operator ?? "none");
  $("#simulated").hidden = !line.simulated;
  $("#stopped").hidden = !line.stopped;
  const whom = line.stopped?.releasable ? "a supervisor" : "a technician";
  write($("#stopped span"), line.stopped && `${sentence(line.stopped.reason)}. Call ${whom}.`);
  $("#release").hidden = !line.stopped?.releasable;
  const { results, error } = line.undelivered;
  $("#undelivered").hidden = !error;
  write($("#undelivered"), `Results waiting for the factory system: ${results}. Testing can go on. The hook failed: ${error}`);

  for (const { name } of line.sockets) if (!cards.has(name)) cards.set(name, new Card(name, send, scan));
  for (const socket of line.sockets) cards.get(socket.name).draw(socket, line);
  $("#choose").classList.toggle("unseen", cards.size === 1);
  if (!document.activeElement.matches("a, button, summary")) placeKeyboard();

  const { passed, failed, retests, undecided } = line.tally;
  write($("#since"), `since ${clock(line.since)}`);
  write($("#yield"), line.first_pass_yield === null ? "–" : `${(100 * line.first_pass_yield).toFixed(1)} %`);
  write($("#tally"), `${passed} passed, ${failed} failed · retests: ${retests} · undecided: ${undecided}`);
  if ($("#recent").dataset.latest !== line.recent[0]?.time) {
    $("#recent").dataset.latest = line.recent[0].time;
    $("#recent").replaceChildren(...line.recent.map(recentRow));
  }
}

// Opens the dialog, and sends its fields with the order until the station takes them.
function ask(dialog, order) {
  const [form, alert] = [dialog.querySelector("form"), dialog.querySelector(".alert")];
  write(alert, "");
  dialog.querySelector(".cancel").onclick = () => dialog.close();
  dialog.onclose = () => (form.reset(), placeKeyboard());
  form.onsubmit = (event) => {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(form));
    $("#badge").value = "";
    // A second line break from the scanner.
    if (fields.badge?.trim() === "") return;
    write(alert, "");
    send({ order, ...fields }).then(() => dialog.close(), (refusal) => write(alert, sentence(refusal.message)));
  };
  dialog.showModal();
}

$("#relabel").onclick = () => {
  for (const name of ["lot", "operator"]) $(`#labels [name=${name}]`).value = line[name] ?? "";
  // A unit that is scanned by mistake closes this dialog like any lot, and must not find a verdict behind it.
  for (const card of cards.values()) card.withhold();
  ask($("#labels"), "labels");
  $("#labels [name=lot]").select();
};
// The Enter may end a unit's scan, so the station is told, for other tabs and for the units that are being tested.
$("#labels").onkeydown = (event) => {
  if (event.key === "Enter" && event.target.matches("input")) sessionStorage.lostScan = true;
};
$("#release").onclick = () => {
  if (line.needs_badge) ask($("#supervisor"), "release");
  else if (confirm("Has the cause been found?")) send({ order: "release" }).catch((refusal) => alert(refusal.message));
};
$("#badge").onkeydown = wedge;
onScan(chooser, scan);

// A button that kept the focus would be pressed by the Enter that ends the next scan.
document.addEventListener("click", (event) => event.target.closest("button, a, summary")?.blur());
document.addEventListener("keydown", (event) => {
  const isText = event.key.length === 1 && event.key !== " " && !event.ctrlKey && !event.metaKey;
  if (isText && !event.target.matches("input:enabled")) placeKeyboard();
  lastKey = performance.now();
}, { capture: true });

// While another window has the keyboard, scans go there.
window.addEventListener("blur", () => cards.forEach((card) => card.withhold()));

async function poll() {
  if (!sessionStorage.lostScan) return call("/api/state");
  sessionStorage.removeItem("lostScan");
  await send({ order: "lost" }).catch((cause) => {
    sessionStorage.lostScan = true;
    throw cause;
  });
}

for (;;) {
  const online = await poll().then(() => true, () => false);
  $("#offline").hidden = online;
  $("#sockets").hidden = !online;
  $("#deaf").hidden = document.hasFocus();
  // Nobody knows what is done at the sockets meanwhile.
  if (!online) for (const card of cards.values()) card.withhold();
  await new Promise((wake) => setTimeout(wake, POLL_MS));
}
