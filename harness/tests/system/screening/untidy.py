"""The camera of `render.py` in an untidy lab: it shakes, its light has bands and fringes, and its files are poor."""

import json
import pathlib
from dataclasses import dataclass, replace

import cv2
import numpy as np
from render import QUICKLY, Camera

# Up to this many bad mirrors are drawn one by one into a picture of the faultless array.
FEW = 200


@dataclass
class Lab:
    shake: float = 0.0  # the most that a frame is out of place, in pixels
    twist: float = 0.0  # the most that it is turned, in pixels at the array's corners
    bumped: tuple = ()  # (frame, x, y) of single frames that are out of place
    smeared: tuple = ()  # (frame, pixels) of those that move during their exposure
    retrace: bool = True  # whether a moved frame is traced anew; else its blur is laid off centre, which is cheaper
    bands: float = 0.0  # of the light, up and down, along the sensor's rows
    band_rows: float = 90.0
    square_bands: bool = False
    fringes: float = 0.0  # of the light, up and down
    fringe_mirrors: float = 10.0
    fringe_shape: str = "straight"  # or "crossed", "rings", "speckle"
    fringes_move: bool = False  # with the array; else they stay on the sensor
    window_dust: int = 0  # shadows that move with the array
    response: str = "linear"  # or "srgb", or a gamma
    mosaic: tuple = ()  # the gains of the pixels in a square of four
    quality: int = 95  # of JPEG


def fringes(lab, random, x, y):
    """The light at places that are given in mirrors, from the middle."""
    angle, phase = random.uniform(0, 2 * np.pi, 2)
    k = np.float32(2 * np.pi / lab.fringe_mirrors)

    def wave(angle, phase, k=k):
        return np.sin(k * (x * np.float32(np.cos(angle)) + y * np.float32(np.sin(angle))) + np.float32(phase))

    if lab.fringe_shape == "straight":
        shape = wave(angle, phase)
    elif lab.fringe_shape == "crossed":
        shape = wave(angle, phase) * wave(angle + 1.3, 0, k * np.float32(0.6))
    elif lab.fringe_shape == "rings":
        shape = np.sin(k * np.hypot(x - np.float32(40 * np.cos(angle)), y - np.float32(40 * np.sin(angle))))
    else:
        waves = (wave(*random.uniform(0, 2 * np.pi, 2), k * np.float32(random.uniform(0.5, 1.2))) for _ in range(18))
        shape = sum(waves) / np.float32(6)
    return np.maximum(1 + np.float32(lab.fringes) * shape, np.float32(0.05))


def encode(response, signal):
    """What a camera with that tone curve makes of light. Both are shares of full scale."""
    signal = cv2.max(signal, 0)
    if response == "srgb":
        return np.where(signal <= 0.0031308, 12.92 * signal, 1.055 * cv2.pow(signal, 1 / 2.4) - 0.055)
    return cv2.pow(signal, 1 / float(response))


class LabCamera(Camera):
    def __init__(self, device, optics, seed, lab):
        super().__init__(device, optics, seed)
        self.lab, self.faultless = lab, {}
        self.spacing = optics.sampling / 2 ** (self.diamond / 2)
        row, column = np.mgrid[-self.top : self.rows + self.top, -self.side : self.columns + self.side]
        x, y = (column + row % 2 / 2, row / 2) if self.diamond else (column, row)
        x, y = (np.float32((at - middle) * optics.sampling / self.spacing) for at, middle in zip((x, y), self.middle))
        self.on_mirrors = np.ones_like(x)
        for _ in range(lab.window_dust):
            (across, down), sigma = self.random.uniform(-1, 1, 2) * [x.max(), y.max()], self.random.uniform(1.5, 5)
            self.on_mirrors *= 1 - 0.45 * np.exp(-((x - across) ** 2 + (y - down) ** 2) / (2 * sigma**2))
        if lab.fringes and lab.fringes_move:
            self.on_mirrors *= fringes(lab, self.random, x, y)
        elif lab.fringes:
            x, y = ((np.arange(n, dtype=np.float32) - n / 2) / np.float32(self.spacing) for n in self.response.shape)
            self.response *= fringes(lab, self.random, y[None, :], x[:, None])
        self.lay_mosaic(lab.mosaic)

    def lay_mosaic(self, gains):
        for place, gain in enumerate(gains):
            self.response[place // 2 :: 2, place % 2 :: 2] *= gain

    def _levels(self, pattern):
        o = self.optics
        array = np.full(self.on_mirrors.shape, o.border, np.float32)
        array[self.top : -self.top, self.side : -self.side] = o.off + np.float32((1 - o.off) / 255) * pattern
        return array

    def _draw(self, array, seen):
        picture = np.zeros(seen[0][1].shape, np.float32)
        for index, cover in seen:
            light = cv2.remap(array, index, None, cv2.INTER_NEAREST, borderValue=self.optics.surround)
            cv2.accumulateProduct(light, cover, picture)
        return picture

    def _sharp(self, shows, pattern, states, seen):
        array = self._levels(pattern)
        is_patched = seen is self.seen and len(states) <= FEW
        if is_patched and shows not in self.faultless:
            self.faultless[shows] = self._draw(array * self.on_mirrors, seen)
        for (column, row), on in states.items():
            array[row + self.top, column + self.side] = 1 if on else self.optics.off
        array *= self.on_mirrors
        if not is_patched:
            return self._draw(array, seen)
        picture, reach = self.faultless[shows].copy(), int(self.scale) + 3
        places = np.array(self.mirror_pixel(*np.array(list(states)).reshape(-1, 2).T)).T
        for x, y in (places + [self.width / 2, self.height / 2]).astype(int):
            near = np.s_[max(y - reach, 0) : max(y + reach, 0), max(x - reach, 0) : max(x + reach, 0)]
            if picture[near].size:
                picture[near] = self._draw(array, [(index[near].copy(), cover[near].copy()) for index, cover in seen])
        return picture

    def _movement(self, index):
        """Where a frame has the array, in pixels, and by how many degrees it has it turned."""
        lab = self.lab
        angle, share = self.random.uniform(0, 2 * np.pi), self.random.random() ** 0.5
        shift = lab.shake * share * np.array([np.cos(angle), np.sin(angle)])
        shift += sum(np.array(by) for frame, *by in lab.bumped if frame == index)
        return shift, np.degrees(lab.twist * self.random.uniform(-1, 1) / (self.radius * self.scale))

    def expose(self, index, shows, pattern, states):
        """The noiseless picture of one lit frame, as a share of full scale."""
        o, lab, seen = self.optics, self.lab, self.seen
        shift, turn = self._movement(index)
        if lab.retrace and (shift.any() or turn):
            self.optics = replace(o, shift=tuple((o.shift + shift).tolist()), rotation=o.rotation + float(turn))
            seen, shift = self._trace(), np.zeros(2)
            self.optics = o
        kernels = []
        for by, smear in zip(shift, (dict(lab.smeared).get(index, 0), 0)):
            at = np.arange(-(reach := int(3.5 * o.blur + abs(by) + smear + 1)), reach + 1)
            weights = sum(np.exp(-0.5 * ((at + by + it) / o.blur) ** 2) for it in np.linspace(-smear, smear, 9) / 2)
            kernels.append(weights / weights.sum())
        picture = cv2.sepFilter2D(self._sharp(shows, pattern, states, seen), -1, *kernels)
        wave = np.sin(2 * np.pi * (np.arange(self.height) / lab.band_rows + self.random.random()))
        rows = 1 + lab.bands * (np.sign(wave) if lab.square_bands else wave)
        picture *= np.float32(rows * (1 + o.flicker * self.random.uniform(-1, 1)))[:, None]
        return cv2.multiply(picture, self.response, picture)

    def read_out(self, light):
        if self.lab.response == "linear":
            return super().read_out(light)
        o = self.optics
        signal = cv2.add(light, self.noise(light))
        signal.flat[self.hot] += self.hot_level
        signal.flat[self.dead] = 0
        top = 2**o.bits - 1
        # The black level is added before the curve, as a sensor does.
        counts = np.rint(cv2.min(encode(self.lab.response, signal + np.float32(o.black)), 1) * top)
        return counts.astype(np.uint8 if o.bits == 8 else np.uint16)

    def landings(self, mirrors, entries):
        """For each unstable mirror, the frames in which it is on: at random, but each way on some white one."""
        whites = [index for index, entry in enumerate(entries) if entry["shows"] == "white"]
        landings = {place: self.random.random(len(entries)) < 0.5 for place in mirrors if mirrors[place] == "unstable"}
        for lands in landings.values():
            lands[self.random.permutation(whites)[:2]] = True, False
        return landings

    def photograph(self, mirrors, patterns, folder, only=None):
        """As `Camera.photograph`. With `only`, it takes the first exposure of each of those patterns, and no other."""
        patterns, folder = pathlib.Path(patterns), pathlib.Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        entries = json.loads((patterns / "patterns.json").read_text())["patterns"]
        landings, extension = self.landings(mirrors, entries), self.optics.extension
        options = (QUICKLY | {"jpg": [cv2.IMWRITE_JPEG_QUALITY, self.lab.quality]}).get(extension, [])
        shown, files = [entry["illumination"] and entry["shows"] for entry in entries], []
        for index in range(len(entries)) if only is None else map(shown.index, only):
            states = {place: kind == "bright" for place, kind in mirrors.items()}
            states |= {place: lands[index] for place, lands in landings.items()}
            file = patterns / entries[index]["file"]
            if shown[index]:
                light = self.expose(index, shown[index], cv2.imread(str(file), cv2.IMREAD_UNCHANGED), states)
            else:
                light = np.zeros((self.height, self.width), np.float32)
            files.append(folder / f"{file.stem}.{extension}")
            cv2.imwrite(str(files[-1]), self.read_out(light), options)
        return files
