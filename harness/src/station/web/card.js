// One socket.

import { $, STATES, onScan, sentence, write } from "/common.js";

export class Card {
  // `send` takes an order, and `scan` a code with this card.
  constructor(name, send, scan) {
    Object.assign(this, { name, send, root: $("#socket").content.firstElementChild.cloneNode(true) });
    this.part = (selector) => this.root.querySelector(selector);
    this.scanner = this.part(".scan input");
    this.reply = this.part(".question input");
    write(this.part(".name"), `Socket ${name}`);

    onScan(this.scanner, (code) => scan(code, this));
    this.part(".question").onsubmit = (event) => {
      event.preventDefault();
      const text = this.reply.value;
      if (!this.line.sockets.some((socket) => `@${socket.name}` === text.trim())) return this.answer(text);
      // A socket's label is no answer.
      this.reply.value = "";
      scan(text);
    };
    for (const word of ["yes", "no"]) this.part(`[value=${word}]`).onclick = () => this.answer(word);
    for (const order of ["abort", "start"]) this.part(`.${order}`).onclick = () => this.order({ order });
    this.part(".replaced").onclick = () => confirm(`Has socket ${name} been replaced?`) && this.order({ order: "replaced" });
    $("#sockets").append(this.root);
  }

  async order(order) {
    this.refuse("");
    await this.send({ ...order, socket: this.name }).catch((refusal) => this.refuse(refusal.message));
  }

  refuse(reason) {
    this.refusal = reason;
    write(this.part(".refusal"), sentence(reason));
  }

  answer(text) {
    this.reply.value = "";
    this.order({ order: "answer", question: this.question.id, text });
  }

  // Takes the verdict off the screen at once and for good, without waiting to hear from the station.
  withhold() {
    if (!this.socket?.outcome) return;
    this.withheld = this.socket.outcome.time;
    this.draw(this.socket, this.line);
  }

  draw(socket, line) {
    Object.assign(this, { socket, line });
    if (socket.outcome && socket.outcome.time === this.withheld) {
      const { name, insertions, life, hindrance, open, serial: previous } = socket;
      const reason = "if a new unit is in this socket, scan it again";
      socket = { name, insertions, life, hindrance, open, previous, reason, phase: "refused", check_first: !socket.safe_to_remove };
    }
    const state = stateOf(socket, line);
    const [sign, word] = STATES[state] ?? STATES.error;
    if (this.root.dataset.state !== state || socket.reason === this.refusal) write(this.part(".refusal"), "");
    this.root.dataset.state = state;
    write(this.part(".sign"), sign);
    write(this.part(".word"), word);
    write(this.part(".serial"), socket.serial);
    write(this.part(".lot"), socket.lot && `Lot ${socket.lot}`);
    write(this.part(".detail"), detail(socket));
    write(this.part(".advice"), socket.outcome?.advice);
    write(this.part(".handling"), handling(socket));
    this.part(".handling").classList.toggle("safe", Boolean(socket.safe_to_remove));
    write(this.part(".insertions"), `insertions: ${socket.insertions}${socket.life ? ` of ${socket.life}` : ""}`);
    write(this.part(".missed"), socket.missed_scan && socket.serial ? `This is about ${socket.serial} only. A unit that was scanned meanwhile was NOT TESTED.` : "");
    write(this.part(".hindrance"), socket.hindrance === socket.reason ? "" : sentence(socket.hindrance));
    write(this.part(".warning"), socket.retest);
    write(this.part(".notice"), socket.safe_to_remove ? "" : socket.notice);
    write(this.part("details p"), socket.outcome?.reason);
    this.part("details").hidden = !socket.outcome?.reason;
    if (!socket.outcome) this.part("details").open = false;
    Object.assign(this.part("progress"), { hidden: state !== "testing", value: socket.progress ?? 0 });
    this.scanner.disabled = !socket.open;
    this.part(".start").hidden = socket.phase !== "loaded";
    this.part(".abort").hidden = socket.phase !== "loaded" && socket.phase !== "testing";
    this.part(".replaced").hidden = !(socket.open && socket.life && socket.insertions >= socket.life);
    this.drawQuestion(socket.question);
  }

  drawQuestion(question) {
    const isNew = question && question.id !== this.question?.id;
    this.question = question;
    this.part(".question").hidden = !question;
    this.part(".scan").hidden = Boolean(question);
    if (!isNew) return;
    write(this.part(".question span"), question.text);
    // A new element, since an old one shows its last picture until the next has arrived.
    const picture = question.picture && Object.assign(new Image(), { src: question.picture, alt: "The picture for this question" });
    if (picture) picture.onerror = () => picture.replaceWith("The picture cannot be shown. Call a technician.");
    this.part(".picture").replaceChildren(...(picture ? [picture] : []));
    this.reply.hidden = question.expects !== "text";
    for (const button of this.root.querySelectorAll(".question button")) {
      button.hidden = (button.value === "done") === (question.expects === "yes_or_no");
    }
    // With several sockets the keyboard stays where it is: a scan may be under way.
    if (this.line.sockets.length === 1) this.reply.focus();
  }
}

function stateOf(socket, line) {
  if (socket.outcome) return socket.outcome.verdict;
  if (socket.question) return "asking";
  if (socket.previous) return "unknown";
  return socket.phase === "empty" && (line.stopped || socket.hindrance) ? "held" : socket.phase;
}

function detail({ phase, question, outcome, reason, previous, step, doing }) {
  if (question) return "";
  if (phase === "testing") return [step, doing].filter(Boolean).join(": ");
  if (phase === "loaded") return "Waiting for the other sockets in this chamber";
  if (previous) return `${sentence(reason)}. For ${previous}, see Recent units.`;
  const bin = outcome?.bin && `Bin ${outcome.bin.number} (${outcome.bin.name})`;
  return [outcome?.golden && "Golden unit", bin, outcome?.summary, sentence(reason)].filter(Boolean).join(" · ");
}

function handling({ phase, safe_to_remove, check_first }) {
  if (phase === "testing") return "Do not remove";
  if (phase !== "done" && !check_first) return "";
  return safe_to_remove ? "↑ Safe to remove" : "Do not remove: check its rails and temperature first";
}
