// Each case powers a DMD up, ends that in one way, and has `check-power` judge the true voltages.
//
// The loads are none, or half of the data sheet's most while parked and then a step to all of it. The parts are all
// low, all high, scattered, or at opposite ends on neighbouring rails. Cases with a wrong capacitor show that the test
// can fail. ngspice steps by 10 µs, so it cannot show a regulator that oscillates at hundreds of kilohertz.

const assert = require('node:assert/strict');
const { spawnSync } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const { test } = require('node:test');

const { Bench, CONTROLLER, CORNERS } = require('./bench');
const { DEVICES } = require('./devices');

const LOADS = { lightest: 0, heaviest: 1 };
const PARK_SECONDS = 1e-3;

/** What happens to a running DMD, and the cause that the firmware must then give, if it still runs. */
const ENDINGS = {
  'power-down': { start: (bench) => bench.host.order('POW OFF'), cause: '0,NONE' },
  'loss of supply': { start: (bench) => (bench.plugged = false), cause: '0,SUPPLY' },
  'test of a loss': { start: (bench) => bench.host.order('POW:LOSS'), cause: '0,SUPPLY' },
  'MCU reset': { start: (bench) => (bench.pico.halted = bench.inReset = true) },
  'debugger halt': { start: (bench) => (bench.pico.halted = true), then: (bench) => (bench.pico.halted = false) },
};
/** Nothing answers the park frame, so the rails stay up for as long as the firmware dares. */
const UNANSWERED = { ...ENDINGS['loss of supply'], park: 'I2C 0.001,27,"01"', cause: '1,SUPPLY' };

/** With the parts apart, the rails are too: each pair is trimmed to the far ends of what dmdhil allows. */
function trim({ channel, volts: [least, , most] }) {
  const margin = (limit) => Math.abs(limit) * 0.003 + 0.012;
  return `POW:TRIM ${channel},${(channel === 1 || channel === 4 ? most - margin(most) : least + margin(least)).toFixed(4)}`;
}

function powerUp(bench, device, { corner, ending }) {
  const { host, pico } = bench;
  const rails = device.rails.map(({ channel, stage, volts }) => `RAIL ${channel},${stage},${volts}`);
  const settle = `DEL ${1 + Math.max(...device.rails.map(({ stage }) => stage))},0.01`;
  const park = `PARK:${ending.park ?? `PIN ${PARK_SECONDS}`}`;
  host.order(`CONF:SEQ BRID,0.1;${rails.join(';')};${device.limits};${settle}`);
  host.order(`CONF:LEV 0.1,4,10.2;SHOR 10;HEAR 2;${park};:CONF:LOCK`);
  if (corner === 'apart') host.order(device.rails.map(trim).join(';:'));
  bench.record = [];
  host.order('POW ON');
  pico.runUntil('the end of power-up', () => bench.volts.PARKZ > 3 || !(pico.chip.sio.gpioValue & 0x20), 200);
  pico.run(3);
}

/** The bridge's readings must be within what the manual states, once the dividers' own error is allowed for. */
function assertReadings(bench, device, share) {
  const readings = bench.host.query('MEAS:RAIL?').split(',').map(Number);
  device.rails.forEach(({ name, channel, volts: [, nominal], amps }, at) => {
    const [volts, current] = readings.slice(2 * at);
    const truth = bench.volts[`SENSE${channel}`];
    const drawn = share * amps * Math.min(1, (Math.abs(truth) - 0.4) / (Math.abs(nominal) - 0.4));
    const codes = (4 / 32768) * [2, 0.4, 0.1, 0.02, 0.02][channel - 1];
    assert(Math.abs(volts / truth - 1) < 0.002, `${name} is ${truth} V and reads ${volts}`);
    assert(Math.abs(current - drawn) < 0.01 * drawn + codes, `${name} draws ${drawn} A and reads ${current}`);
  });
}

function judge(folder, name, record) {
  const { rails, reset } = DEVICES[name];
  const columns = { time: 'time', PARKZ: 'PARKZ', DMD_INPUT: 'DMD_INPUT', ...(reset && { [reset]: 'DMD_RESET' }) };
  for (const rail of rails) columns[rail.name] = `SENSE${rail.channel}`;
  const rows = record.map((row) => Object.values(columns).map((node) => row[node].toFixed(7)));
  fs.writeFileSync(`${folder}/rails.csv`, [Object.keys(columns), ...rows, ''].join('\n'));
  const run = spawnSync(process.env.DMDHIL, ['check-power', `${folder}/rails.csv`, '--device', name], { encoding: 'utf8' });
  return { status: run.status, text: run.stdout + run.stderr };
}

function simulate(name, options) {
  const [device, { ending }] = [DEVICES[name], options];
  const folder = fs.mkdtempSync(`${os.tmpdir()}/dmdhil-circuit-`);
  const bench = new Bench(folder, device, options);
  try {
    powerUp(bench, device, options);
    const wasOn = bench.volts.PARKZ > 3;
    if (wasOn && options.reads) assertReadings(bench, device, options.share);
    if (wasOn) bench.host.order('LIGH ON');
    const from = bench.record.length;
    ending.start(bench);
    const isDead = () => device.rails.every(({ channel }) => Math.abs(bench.volts[`SENSE${channel}`]) < 0.05);
    bench.pico.runUntil('the rails to fall', isDead, 150);
    ending.then?.(bench);
    bench.pico.run(2);
    assert(isDead(), 'a rail came back');
    const condition = ending.cause && bench.host.query('POW:COND?');
    return { ...judge(folder, name, bench.record), wasOn, condition, way: bench.record.slice(from) };
  } finally {
    bench.close();
    if (process.env.DMDHIL_KEEP) console.log(`kept ${folder}`);
    else fs.rmSync(folder, { recursive: true });
  }
}

/** Its logic would take DMD_RESET down with it, so the sample after the last high one counts too. */
function controllerLasts(way) {
  const reset = way.findLastIndex((it) => it.DMD_RESET > 1) + 1;
  return way.slice(0, reset + 1).every((it) => it.BOARD >= CONTROLLER.volts);
}

function holds(name, load, corner, what, ending = ENDINGS[what]) {
  test(`${name}, ${load} load, parts ${corner}: ${what}`, (t) => {
    const options = { share: LOADS[load], corner, ending, reads: what === 'power-down' };
    const { status, text, wasOn, condition, way } = simulate(name, options);
    assert(wasOn, `it did not come up: ${condition}`);
    assert.equal(status, 0, text);
    if (ending.cause) assert.match(condition, new RegExp(`^OFF,1,1,0,1,0,1,${ending.cause},NONE$`));
    // A capture does not tell `check-power` how long parking takes.
    const [parked, dark, reset] = ['PARKZ', 'LIGHT_ENABLE', 'DMD_RESET'].map((pin) => way.findLast((it) => it[pin] > 1));
    assert(dark.time <= parked.time && reset.time - parked.time >= PARK_SECONDS, 'light off, park, and then reset');
    assert(controllerLasts(way), 'the controller must run until the DMD is reset');
    t.diagnostic(`HOLD ends at ${way.at(-1).HOLD.toFixed(1)} V, and the controller had ${reset.BOARD.toFixed(1)} V`);
  });
}

function fails(what, name, wrong, ending, rule) {
  test(`${name} fails with ${what}`, () => {
    const { status, text } = simulate(name, { share: 1, corner: 'low', ending: ENDINGS[ending], wrong });
    assert.equal(status, 1, text);
    assert.match(text, new RegExp(`^.*(${rule}.*fail|fail.*${rule})`, 'im'));
  });
}

if (process.argv.includes('--all')) {
  // Each device and load meets every ending at two corners.
  const corners = Object.keys(CORNERS);
  Object.keys(DEVICES).forEach((name, turn) => {
    for (const load in LOADS) {
      Object.keys(ENDINGS).forEach((what, at) => {
        for (const half of [0, 2]) holds(name, load, corners[(at + turn + LOADS[load] + half) % 4], what);
      });
    }
  });
  test('the firmware stops a power-up with ten times the capacitor on the set point of VDDI', () => {
    const options = { share: 1, corner: 'low', ending: ENDINGS['power-down'], wrong: { C701: 1e-6 } };
    const { status, wasOn, condition } = simulate('DLP781NE', options);
    assert(!wasOn && status !== 0);
    assert.match(condition, /,DIFFERENCE,1$/);
  });
} else {
  holds('DLP3944-Q1', 'lightest', 'high', 'MCU reset');
  holds('DLP3020-Q1', 'lightest', 'scattered', 'loss of supply');
  holds('DLP3944-Q1', 'lightest', 'low', 'debugger halt');
  holds('DLP470NE', 'heaviest', 'low', 'test of a loss');
  holds('DLP781NE', 'heaviest', 'apart', 'power-down');
}
holds('DLP781NE', 'heaviest', 'low', 'loss of supply, with the park frame unanswered', UNANSWERED);
fails("a twentieth of the guard's capacitor", 'DLP3944-Q1', { C302: 4.7e-9 }, 'MCU reset', 'logic_last');
test("without its own capacitors the controller does not outlast the supply", () => {
  const wrong = Object.fromEntries([1, 2, 3, 4].map((number) => [`C120${number}`, 1e-6]));
  const { wasOn, way } = simulate('DLP781NE', { share: 1, corner: 'low', ending: ENDINGS['loss of supply'], wrong });
  assert(wasOn && !controllerLasts(way));
});
