// What the page's parts share. Users' text is only ever set as text.

export const STATES = {
  empty: ["", "READY"],
  held: ["■", "ON HOLD"],
  refused: ["⊘", "NOT TESTED"],
  unknown: ["⊘", "NO VERDICT"],
  loaded: ["", "LOADED"],
  testing: ["", "TESTING"],
  asking: ["?", "WAITING FOR YOU"],
  pass: ["✔", "PASS"],
  fail: ["✘", "FAIL"],
  error: ["⚠", "STATION ERROR"],
  aborted: ["■", "ABORTED"],
};

export const $ = (selector) => document.querySelector(selector);

// A refusal may begin with a serial, whose letters must stay as they are.
export const sentence = (text) =>
  text ? text.replace(/^(the|it|if|a|no|that|too|name|duplicate|socket|unknown) /, (word) => word[0].toUpperCase() + word.slice(1)) : "";

export function write(element, text) {
  if (element.textContent !== (text ?? "")) element.textContent = text ?? "";
}

// A keyboard-wedge scanner types a control character as Ctrl with a letter, which a browser would take
// for a shortcut, and ends a code with Enter, Tab or a line feed.
export function wedge(event) {
  const field = event.target;
  const control = event.ctrlKey && !event.altKey && event.key.length === 1;
  const editing = control && ("av".includes(event.key) || (event.key === "c" && field.selectionStart !== field.selectionEnd));
  if ((event.key === "Tab" && field.value) || (control && "jm".includes(event.key.toLowerCase()))) {
    event.preventDefault();
    field.form.requestSubmit();
  } else if (control && !editing && /[@-_a-z6-]/.test(event.key)) {
    event.preventDefault();
    const key = { 6: "^", "-": "_" }[event.key] ?? event.key;
    field.value += String.fromCharCode(key.charCodeAt(0) & 0x1f);
  }
}

// Hands `take` each code that is entered in the field.
export function onScan(field, take) {
  field.onkeydown = wedge;
  field.form.onsubmit = (event) => {
    event.preventDefault();
    const code = field.value;
    field.value = "";
    // Many scanners end a code with two line breaks.
    if (code.trim()) take(code);
  };
}
