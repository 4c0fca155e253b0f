// The shipped image in rp2040js, wired to the bridge's deck in ngspice, with a DMD as its load.

const fs = require('node:fs');

const { Dac7578, Tca9539, wireBus } = require('../firmware/bus');
const { Converter } = require('../firmware/converter');
const { Host } = require('../firmware/host');
const { Pico } = require('../firmware/pico');
const { STEP_MICROS, Spice } = require('./spice');

const read = (path) => fs.readFileSync(`${__dirname}/../../../../firmware-stub/${path}`);
const upTo = (count) => [...Array(count).keys()];

const SOURCES = [
  ...upTo(10).map((gpio) => `VPICO_GP${gpio}`),
  'VPICO_GP19',
  ...upTo(8).map((bit) => `VEXPANDER_P0${bit}`),
  ...[...'ABCDE'].map((output) => `VTRIMS_${output}`),
  'VPLUGGED',
];
const CONVERTER = upTo(8).map((input) => `CONVERTER_V${input + 1}`);
const WATCHED = [...upTo(5).map((at) => `SENSE${at + 1}`), 'PARKZ', 'LIGHT_ENABLE', 'DMD_RESET', 'DMD_INPUT', 'HOLD', 'BOARD'];
/** What the manual allows the controller's board: its most watts, and the least volts that it must run on. */
const CONTROLLER = { watts: 12, volts: 9 };

/** Which end of its tolerance each part is at. Parts are numbered by sheet, and each rail has a sheet. */
const CORNERS = {
  low: () => -1,
  high: () => 1,
  apart: (ref) => (Math.floor(ref.slice(1) / 100) % 2 ? 1 : -1),
  scattered: (ref) => (Math.sin(ref.slice(1) * 12.9898 + ref.charCodeAt(0)) > 0 ? 1 : -1),
};

/** `wrong` gives other values to parts, by reference. */
function bridgeDeck(corner, wrong) {
  const vary = (_, ref, nodes, value, tolerance) =>
    `${ref} ${nodes} ${wrong[ref] ?? value * (1 + CORNERS[corner](ref) * tolerance)}`;
  return String(read('circuit/bridge.cir')).replace(/^(\w+) (\S+ \S+) (\S+) \$ tolerance (\S+)$/gm, vary);
}

/**
 * The supply, the controller's board and the DMD. At its heaviest a rail draws half its limit while parked and all
 * of it otherwise, and nothing under 0.4 V, where no junction conducts. At its lightest it draws nothing.
 */
function surroundings(device, share) {
  const rails = device.rails.flatMap(({ channel, volts: [, nominal], amps, farads }) => {
    const on = `min(1, max(0, (abs(V(SENSE${channel}))-0.4)/${Math.abs(nominal) - 0.4}))`;
    return [
      `RWIRE${channel} RAIL${channel} SENSE${channel} 0.03`,
      `CBOARD${channel} SENSE${channel} 0 ${farads}`,
      `BDMD${channel} SENSE${channel} 0 I=${share * amps * Math.sign(nominal)}*${on}*(1+high(V(PARKZ)))/2`,
    ];
  });
  const runs = `min(1, max(0, V(BOARD)-${CONTROLLER.volts - 1}))`;
  return [
    'VPLUGGED PLUGGED 0 DC 0',
    'BSUPPLY 0 INLET I=V(PLUGGED)*(12-V(INLET))/0.1',
    `BCONTROLLER BOARD 0 I=${share ? CONTROLLER.watts : 1}*${runs}/max(${CONTROLLER.volts}, V(BOARD))`,
    'CCONTROLLER BOARD 0 100u',
    `BLOGIC CONTROLLER_IO 0 V=3.3*${runs}`,
    'RRESET CONTROLLER_RESET CONTROLLER_IO 100',
    `RLINK DMD_IO LEVEL${device.inputsFollow} 0.01`,
    ...rails,
  ].join('\n');
}

class Bench {
  plugged = true;
  /** The pins float. Nothing but the chip's own pull-downs holds them. */
  inReset = false;
  /** Every step since it was last set to an empty list. */
  record = undefined;
  /** The last step. */
  volts;

  #spice;
  #trims = new Dac7578();
  #expander = new Tca9539(() => (this.converter.reset = this.#expander.port(1) & 0x80));
  /** What the flip-flops were last given. */
  #pinsAtPulse = 0;
  #levels = [];
  #settledAt = 0;

  constructor(folder, device, { share, corner, wrong = {} }) {
    const deck = `${bridgeDeck(corner, wrong)}\n${surroundings(device, share)}`;
    this.#spice = new Spice(folder, deck, SOURCES, [...CONVERTER, ...WATCHED]);
    const pico = (this.pico = new Pico(read('image/bridge.elf'), 'E660583883265C2F'));
    this.converter = new Converter(pico, 'AD7606B', () => CONVERTER.map((node) => this.volts[node]));
    wireBus(pico, pico.chip.i2c[0], { 0x48: this.#trims, 0x74: this.#expander });
    wireBus(pico, pico.chip.i2c[1], {});
    for (const closed of [14, 15]) pico.chip.gpio[closed].setInputValue(true);
    pico.chip.gpio[19].addListener((level) => level === 1 && (this.#pinsAtPulse = this.#pins));
    pico.after(STEP_MICROS, () => this.#step());
    this.host = new Host(pico);
    this.host.configure();
  }

  get #pins() {
    const { sio } = this.pico.chip;
    return this.inReset ? 0 : sio.gpioValue & sio.gpioOutputEnable;
  }

  #step() {
    const { micros } = this.pico;
    // Until it records, it skips the time in which nothing changes, and the guard counts as charged.
    const pulsing = !this.record || micros - this.converter.convertedAt < 1.5 * STEP_MICROS;
    const pins = pulsing ? this.#pinsAtPulse : this.#pins;
    const bits = (value, count) => upTo(count).map((bit) => 3.3 * ((value >> bit) & 1));
    const trims = this.#trims.codes.slice(0, 5).map((code) => code / 4096);
    const levels = [...bits(pins, 10), 3.3 * pulsing, ...bits(this.#expander.port(0), 8), ...trims, +this.plugged];
    if (levels.some((level, at) => level !== this.#levels[at])) this.#settledAt = micros + 300;
    this.#levels = levels;
    if (this.record || micros < this.#settledAt) this.volts = this.#spice.step(levels);
    this.record?.push(this.volts);
    return true;
  }

  close() {
    this.#spice.close();
  }
}

module.exports = { Bench, CONTROLLER, CORNERS };
