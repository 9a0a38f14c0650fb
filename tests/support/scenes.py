"""Seeded scenes of moving layers, whose frames are known exactly at any time."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
import skimage.data

PHOTOGRAPHS = ("astronaut", "coffee", "chelsea", "rocket", "grass", "gravel", "camera")
SHAPES = ((288, 352), (360, 640))  # the flow of the second is found on reduced frames
LENGTH = 8  # in intervals between the frames that are kept
_TEXT = "the quick brown fox jumps over a lazy dog while Zebras graze 1905 DIRECTED BY"


class Layer(NamedTuple):
    picture: np.ndarray  # float32 RGBA, premultiplied
    place: Callable[[float], np.ndarray]  # of its centre, as (x, y) from the frame's
    spin: float = 0.0  # degrees an interval
    growth: float = 1.0  # of its size, an interval


@cache
def _photograph(name):
    image = getattr(skimage.data, name)()
    return np.float32(image if image.ndim == 3 else np.stack([image] * 3, axis=-1))


class Scene:
    """Each kind is a method that adds layers, from the back to the front."""

    def __init__(self, kind, seed):
        self.rng = np.random.default_rng([seed, *kind.encode()])
        self.shape, self.layers = SHAPES[seed % 2], []
        self.gains, self.noise = np.ones(LENGTH + 1), 0.0
        getattr(self, "_" + kind.replace(" ", "_"))()

    def frame(self, time):
        """RGB. Only the frames at whole times have noise."""
        height, width = self.shape
        result = np.zeros((height, width, 3), np.float32)
        for layer in self.layers:
            centre = (np.array(layer.picture.shape[1::-1]) - 1) / 2
            since = time - LENGTH / 2
            matrix = cv2.getRotationMatrix2D(centre, layer.spin * since, layer.growth**since)
            matrix[:, 2] += layer.place(since) + (np.array([width, height]) - 1) / 2 - centre
            moved = cv2.warpAffine(layer.picture, matrix, (width, height), flags=cv2.INTER_CUBIC)
            result = result * (1 - moved[..., 3:].clip(0, 1)) + moved[..., :3]
        result = result.clip(0, 255)
        low, share = min(int(time), LENGTH - 1), time - min(int(time), LENGTH - 1)
        lit = [np.minimum(result * gain, 255) for gain in self.gains[low : low + 2]]
        result = (1 - share) * lit[0] + share * lit[1]
        if self.noise and time == int(time):
            result += np.random.default_rng(int(time)).normal(0, self.noise, result.shape)
        return np.rint(result).clip(0, 255).astype(np.uint8)

    def clip(self):
        """Frames at every half of an interval, laid out as `clips.read_clip` gives them."""
        frames = (self.frame(step / 2) for step in range(2 * LENGTH + 1))
        return np.array([cv2.cvtColor(frame, cv2.COLOR_RGB2YUV_I420) for frame in frames])

    def _acceleration(self):
        self._add_background(speed=4, push=1)
        for _ in range(2):
            self._add(self._cutout(40, 80), speed=(2, 8), push=3, spin=2)

    def _occlusion(self):
        self._add_background(speed=5)
        for _ in range(5):
            self._add(self._cutout(30, 80), speed=(4, 14), spin=1)

    def _small_fast_objects(self):
        self._add_background(speed=2)
        for number in range(5):
            colour = self.rng.choice([20, 245], 3) if number else np.full(3, 250)
            self._add(self._cutout(4, 11, colour), speed=(14, 32), push=0.7)

    def _text(self):
        self._add_background(speed=3)
        height, width = self.shape
        credits = self._lettering(2 * height, width // 2, self.rng.uniform(0.5, 0.9))
        rise, slide = self.rng.uniform(3, 9), self.rng.uniform(6, 16)
        self.layers.append(Layer(credits, lambda t: np.array([0, -rise * t])))
        ticker = self._lettering(34, 2 * width, 0.7)
        ticker = ticker + (1 - ticker[..., 3:]) * np.float32([20, 30, 90, 1])
        self.layers.append(Layer(ticker, lambda t: np.array([-slide * t, height / 2 - 30])))

    def _flat_shapes(self):
        plain = np.full((1000, 1000, 4), [*self.rng.uniform(120, 240, 3), 1], np.float32)
        self.layers.append(Layer(plain, lambda t: np.zeros(2)))
        for _ in range(5):
            shape = self._cutout(14, 55, self.rng.uniform(0, 255, 3), outline=True)
            self._add(shape, speed=(6, 26), push=1, spin=2)

    def _repeating_patterns(self):
        self._add_background(speed=4)
        for _ in range(2):
            period, shape = self.rng.uniform(12, 28), self._cutout(55, 90, np.full(3, 255))
            y, x = np.indices(shape.shape[:2]) * (2 * np.pi / period)
            waves = np.sin(x) * (np.sin(y) if self.rng.random() < 0.5 else 1)
            shape[..., :3] *= (0.5 + 0.35 * np.tanh(3 * waves))[..., None]
            self._add(shape, speed=(2, 0.45 * period))

    def _flashes(self):
        self._add_background(speed=10)
        self._add(self._cutout(40, 70), speed=(3, 8))
        self.gains[:] = 0.7
        self.gains[[3, 5]] *= self.rng.uniform(1.3, 2.2, 2)

    def _noise(self):
        self._add_background(speed=6)
        for _ in range(2):
            self._add(self._cutout(40, 70), speed=(3, 10))
        self.noise = self.rng.uniform(4, 12)

    def _vector(self, low, high):
        angle = self.rng.uniform(0, 2 * np.pi)
        return self.rng.uniform(low, high) * np.array([np.cos(angle), np.sin(angle)])

    def _add(self, picture, speed, push=0, spin=0, spread=0.3, growth=0):
        start = self.rng.uniform(-spread, spread, 2) * self.shape[::-1]
        velocity, acceleration = self._vector(*speed), self._vector(push / 2, push)
        turning, growing = self.rng.uniform(-1, 1, 2) * (spin, growth)

        def place(time):
            return start + velocity * time + acceleration * time**2 / 2

        self.layers.append(Layer(picture, place, turning, 1 + growing))

    def _add_background(self, speed, push=0):
        photograph = _photograph(self.rng.choice(PHOTOGRAPHS))
        wide = np.pad(photograph, ((250, 250), (250, 250), (0, 0)), "reflect")
        opaque = np.dstack([wide, np.ones_like(wide[..., 0])])
        self._add(opaque, (0, speed), push, spin=0.2, spread=0.05, growth=0.005)

    def _cutout(self, least, most, colour=None, outline=False):
        """A blob with a radius between these, of one colour or from a photograph."""
        radius, corners = self.rng.uniform(least, most), self.rng.choice([4, 6, 40])
        side, angles = 2 * int(radius) + 8, np.linspace(0, 2 * np.pi, corners, endpoint=False)
        points = np.column_stack([np.cos(angles), np.sin(angles) * self.rng.uniform(0.7, 1)])
        polygon = np.int32(16 * (side / 2 + radius * points))
        alpha, ink = np.zeros((2, side, side), np.uint8)
        cv2.fillPoly(alpha, [polygon], 255, cv2.LINE_AA, 4)
        if outline:
            cv2.polylines(ink, [polygon], True, 255, 3, cv2.LINE_AA, 4)
        if colour is None:
            photograph = _photograph(self.rng.choice(PHOTOGRAPHS))
            y, x = self.rng.integers(0, np.subtract(photograph.shape[:2], side))
            colour = photograph[y : y + side, x : x + side]
        opacity = alpha[..., None] / 255
        return np.dstack([colour * (1 - ink[..., None] / 255) * opacity, opacity]).astype("f4")

    def _lettering(self, height, width, size):
        ink = np.zeros((height, width), np.uint8)
        for y in range(24, height, int(44 * size)):
            line = " ".join(self.rng.choice(_TEXT.split(), width // 30))
            cv2.putText(ink, line, (4, y), cv2.FONT_HERSHEY_SIMPLEX, size, 255, 1, cv2.LINE_AA)
        return ink[..., None] / np.float32(255) * np.float32([250, 250, 235, 1])


KINDS = (
    "acceleration",
    "occlusion",
    "small fast objects",
    "text",
    "flat shapes",
    "repeating patterns",
    "flashes",
    "noise",
)
