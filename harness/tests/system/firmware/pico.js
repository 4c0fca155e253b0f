// A Raspberry Pi Pico: rp2040js's RP2040, with a flash chip and as much boot ROM as the image calls.
//
// It has no flash cache, no bus contention and no USB data toggles. On a real Pico, a cache miss while the main loop
// has interrupts off can delay a sample by some microseconds. The converter's input filter adds several more to every
// reaction. The twin models none of these either.

const assert = require('node:assert/strict');
const { ConsoleLogger, LogLevel, RP2040 } = require('rp2040js');

const FLASH = 0x10000000;
/** The emulator enters and leaves an exception for nothing. A Cortex-M0+ takes this many cycles. */
const EXCEPTION_CYCLES = 30;
const SYSTICK = 15;

class Pico {
  /** When the watchdog ran out, in microseconds. */
  barkedAt = undefined;
  /** Cycles spent in the sampling interrupt: in its longest turn, and in all of them. */
  sampling = { longest: 0, total: 0, turns: 0 };
  /** The addresses in flash that the sampling interrupt has run or read. */
  flashInSampling = new Set();
  /** The core stands still, as when a debugger holds it or the chip is in reset, and time goes on. */
  halted = false;
  #turn = 0;

  constructor(elf, flashId) {
    const chip = (this.chip = new RP2040());
    chip.logger = new ConsoleLogger(LogLevel.Error);
    this.#loadRom();
    this.#loadFlash(elf);
    this.#answerUniqueId(flashId);
    chip.peripherals[0x40058].onWatchdogTrigger = () => {
      this.barkedAt = this.micros;
      chip.writeUint32(0x40058000, 0);
    };
    this.#watchFlash();
    this.#startSecondStage();
  }

  get micros() {
    return this.chip.clock.micros;
  }

  runUntil(what, done, milliseconds = 100) {
    const { clock, core } = this.chip;
    const deadline = clock.nanos + milliseconds * 1e6;
    while (!done()) {
      assert(clock.nanos < deadline, `waited in vain for ${what}, at 0x${core.PC.toString(16)}`);
      for (let step = 0; step < 64; step++) this.#step();
    }
  }

  run(milliseconds) {
    const end = this.micros + milliseconds * 1e3;
    this.runUntil('the time to pass', () => this.micros >= end, milliseconds + 1);
  }

  /** Calls `action` after that many microseconds, and again for as long as it returns true. */
  after(micros, action) {
    const alarm = this.chip.clock.createAlarm(() => action() === true && alarm.schedule(micros * 1e3));
    alarm.schedule(micros * 1e3);
  }

  /** The interrupt is waiting out the turn before, which came late. That is no work of its own. */
  discountTurn() {
    this.#turn = Math.min(this.#turn, 50);
  }

  /** Sends the main loop to an exception's handler, or by default into a loop of its own. */
  derail(exception) {
    const { chip } = this;
    while (chip.core.IPSR !== 0 || chip.core.PM) this.#step();
    chip.core.PC = exception ? chip.readUint32(chip.core.VTOR + 4 * exception) & ~1 : 0x108;
  }

  #step() {
    const { clkSys, clock, core } = this.chip;
    if (this.halted) return clock.tick(100);
    let cycles = core.executeInstruction();
    if (core.IPSR === SYSTICK) {
      this.#turn += cycles;
    } else if (this.#turn > 0) {
      const turn = this.#turn + (cycles += EXCEPTION_CYCLES);
      const { longest, total, turns } = this.sampling;
      this.sampling = { longest: Math.max(longest, turn), total: total + turn, turns: turns + 1 };
      this.#turn = 0;
    }
    clock.tick((cycles * 1e9) / clkSys);
  }

  #watchFlash() {
    const { chip } = this;
    for (const name of ['readUint32', 'readUint16', 'readUint8']) {
      const read = chip[name].bind(chip);
      chip[name] = (address) => {
        if (address >>> 28 === 1 && chip.core.IPSR === SYSTICK) this.flashInSampling.add(address.toString(16));
        return read(address);
      };
    }
  }

  /** The image asks the ROM only to switch the flash's mode, so each routine found just returns. */
  #loadRom() {
    const rom = new Uint16Array(0x200);
    rom[0x18 / 2] = 0x101;
    // 0x80: bx lr.  0x100: movs r0, #0x81; bx lr.  0x108: b 0x108.
    rom[0x80 / 2] = 0x4770;
    rom.set([0x2081, 0x4770, 0, 0, 0xe7fe], 0x100 / 2);
    this.chip.loadBootrom(new Uint32Array(rom.buffer));
  }

  #loadFlash(elf) {
    const [table, size, count] = [elf.readUInt32LE(28), elf.readUInt16LE(42), elf.readUInt16LE(44)];
    for (let at = table; at < table + size * count; at += size) {
      const [type, offset, , address, length] = [0, 4, 8, 12, 16].map((field) => elf.readUInt32LE(at + field));
      if (type === 1 && length > 0) this.chip.flash.set(elf.subarray(offset, offset + length), address - FLASH);
    }
  }

  #answerUniqueId(id) {
    const DATA = 0x60;
    const ssi = this.chip.peripherals[0x18000];
    const [read, write] = [ssi.readUint32.bind(ssi), ssi.writeUint32.bind(ssi)];
    let reply = [];
    ssi.readUint32 = (offset) => (offset === DATA && reply.length ? reply.shift() : read(offset));
    ssi.writeUint32 = (offset, value) => {
      if (offset === DATA && value === 0x4b) reply = [...Buffer.alloc(5, 0xff), ...Buffer.from(id, 'hex')];
      write(offset, value);
    };
  }

  /** As the boot ROM does: the first page runs from the top of RAM, if its checksum is right. */
  #startSecondStage() {
    const { chip } = this;
    let crc = ~0;
    for (const byte of chip.flash.subarray(0, 252)) {
      crc ^= byte << 24;
      for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0);
    }
    assert.equal(chip.readUint32(FLASH + 252), crc >>> 0, 'the boot ROM would reject the second stage');
    // RAM does not wake up cleared.
    chip.sram.fill(0xa5);
    chip.sram.set(chip.flash.subarray(0, 256), 0x41f00);
    Object.assign(chip.core, { PC: 0x20041f00, SP: 0x20041f00, LR: 0 });
  }
}

module.exports = { Pico };
