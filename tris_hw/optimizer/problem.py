"""The beamforming problem, checked as it is built."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tris_hw.errors import InputError
from tris_hw.model.arrays import Complex, Real


@dataclass(frozen=True, eq=False)
class Places:
    """The targets, or the places to avoid, as P rows, however they were given. P may be 0.

    Attributes:
        h: (P, N) channels.
        power_w: (P,) the least power at each target, or the most at each place to avoid.
        radius: (P,) largest norm of each channel's error.
    """

    h: Complex
    power_w: Real
    radius: Real


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Maximise sum rate over consumed power, for K users, T targets and N units.

    With no users, minimise the consumed power. A scalar given for a field that has a value for
    each user, unit or row is stored as a read-only array.

    Attributes:
        h_users: (K, N), with K >= 0; user k receives `h_users[k].conj() @ x`.
        h_target: (N,) or (T, N), or None if `min_target_gain_w` is 0.
        noise_w: (K,) noise power at each user.
        unit_power_w: (N,) limit on each unit's mean power or, in the peak-limited form, on its
            peak power at `max_feed_power_w`. A unit with a limit of 0 stays dark.
        min_rate: (K,) bit/s/Hz.
        min_target_gain_w: least power that reaches the target; (T,) if `h_target` is (T, N).
        inefficiency: consumed over delivered amplifier power (the paper's xi).
        circuit_power_w: consumption that does not depend on the beams.
        user_radius: (K,) largest norm of each user's channel error.
        target_radius: the same for the target; (T,) if `h_target` is (T, N).
        max_feed_power_w: selects the peak-limited form, in which the amplifier pays for the feed
            power, and the solver chooses that power up to this limit.
        crest_factor: peak over rms amplitude of the users' symbols (peak-limited form).
        h_avoid: (A, N) channels of the places to avoid, or None.
        max_avoid_w: (A,) most power, over all beams, that may reach each; None without `h_avoid`.
        avoid_radius: (A,) largest norm of each one's channel error; 0 without `h_avoid`.
    """

    h_users: Complex
    h_target: Complex | None
    noise_w: Real
    unit_power_w: Real
    min_rate: Real
    min_target_gain_w: float | Any
    inefficiency: float
    circuit_power_w: float
    user_radius: Real
    target_radius: float | Any
    max_feed_power_w: float | None
    crest_factor: float
    h_avoid: Complex | None
    max_avoid_w: Real | None
    avoid_radius: float | Any

    def __init__(
        self,
        *,
        h_users: ArrayLike,
        h_target: ArrayLike | None,
        noise_w: ArrayLike,
        unit_power_w: ArrayLike,
        min_rate: ArrayLike,
        min_target_gain_w: ArrayLike,
        inefficiency: float,
        circuit_power_w: float,
        user_radius: ArrayLike = 0.0,
        target_radius: ArrayLike = 0.0,
        max_feed_power_w: float | None = None,
        crest_factor: float = 1.0,
        h_avoid: ArrayLike | None = None,
        max_avoid_w: ArrayLike | None = None,
        avoid_radius: ArrayLike = 0.0,
    ) -> None:
        channels = finite_array("h_users", h_users, complex)
        if channels.ndim != 2 or channels.shape[1] == 0:
            raise InputError(
                f"h_users: the shape is {channels.shape}, not (users, units). "
                "Give one row for each user, even for a single user."
            )
        users, units = channels.shape
        target = None if h_target is None else _place_channels("h_target", h_target, units)
        vars(self).update(
            h_users=channels,
            h_target=target,
            noise_w=_one_each("noise_w", noise_w, users, "user", positive=True),
            unit_power_w=_one_each("unit_power_w", unit_power_w, units, "unit"),
            min_rate=_one_each("min_rate", min_rate, users, "user"),
            min_target_gain_w=_per_target("min_target_gain_w", min_target_gain_w, target),
            inefficiency=_scalar("inefficiency", inefficiency, positive=True),
            circuit_power_w=_scalar("circuit_power_w", circuit_power_w, positive=True),
            user_radius=_one_each("user_radius", user_radius, users, "user"),
            target_radius=_per_target("target_radius", target_radius, target),
            max_feed_power_w=None
            if max_feed_power_w is None
            else _scalar("max_feed_power_w", max_feed_power_w, positive=True),
            crest_factor=_scalar("crest_factor", crest_factor),
            **_avoid_fields(h_avoid, max_avoid_w, avoid_radius, units),
        )
        self._check_together()

    @property
    def targets(self) -> Places:
        """The targets as rows, whatever the shape of `h_target`."""
        return self._places(self.h_target, self.min_target_gain_w, self.target_radius)

    @property
    def avoided(self) -> Places:
        """The places to avoid as rows."""
        return self._places(self.h_avoid, self.max_avoid_w, self.avoid_radius)

    @property
    def robust(self) -> bool:
        """Whether any channel that matters is uncertain."""
        target_radii = self.targets.radius[self.targets.power_w > 0]
        return bool(self.user_radius.any() or target_radii.any() or self.avoided.radius.any())

    def _places(self, h: Complex | None, power_w: Any, radius: Any) -> Places:
        if h is None:
            return Places(self.h_users[:0], np.zeros(0), np.zeros(0))
        if h.ndim == 1:
            return Places(h[None], np.array([power_w]), np.array([radius]))
        return Places(h, power_w, radius)

    def _check_together(self) -> None:
        lit = self.unit_power_w > 0
        if not lit.any():
            raise InputError("unit_power_w: every limit is 0. Give some unit a positive limit.")
        if self.crest_factor < 1:
            raise InputError(
                f"crest_factor: {self.crest_factor:g} is below 1, and no peak is below the rms. "
                "Use 1 for PSK and 1.342 for 16-QAM."
            )
        for k, (channel, radius) in enumerate(zip(self.h_users, self.user_radius, strict=True)):
            _check_reachable(f"h_users[{k}]", channel[lit], f"user_radius[{k}]", radius)
        if self.h_target is None and self.min_target_gain_w > 0:
            raise InputError(
                "h_target: there is none, but min_target_gain_w is above 0. "
                "Give the target's channel, or set min_target_gain_w to 0."
            )
        targets = self.targets
        if not (len(self.h_users) or targets.power_w.any()):
            raise InputError(
                f"h_users: the shape is {self.h_users.shape}, and no target needs any gain, so "
                "there is nothing to design. Give a user, or a target with a least gain."
            )
        for t in np.flatnonzero(targets.power_w):
            row = f"[{t}]" if np.ndim(self.min_target_gain_w) else ""
            channel, radius = targets.h[t, lit], targets.radius[t]
            _check_reachable(f"h_target{row}", channel, f"target_radius{row}", radius)
        for a, channel in enumerate(self.avoided.h):
            _check_size(f"h_avoid[{a}]", channel[lit])


def finite_array(name: str, value: ArrayLike, kind: type) -> NDArray[Any]:
    """Return a read-only copy of `value` as `kind`, or raise an error that names it."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length. Give a regular array.") from None
    if given.dtype.kind not in ("iufc" if kind is complex else "iuf"):
        wanted = "numbers" if kind is complex else "real numbers"
        raise InputError(f"{name}: holds {given.dtype.name} values. Give {wanted}, in SI units.")
    array: NDArray[Any] = np.array(given, dtype=kind, order="C")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{where or ''}: is NaN or infinite. Give a finite number.")
    array.flags.writeable = False
    return array


def _place_channels(name: str, value: ArrayLike, units: int) -> Complex:
    channels = finite_array(name, value, complex)
    if channels.ndim not in (1, 2) or channels.shape[-1] != units:
        raise InputError(
            f"{name}: the shape is {channels.shape}, but h_users has {units} units (columns). "
            f"Give {units} values for each place, one place a row, or transpose h_users if it "
            "has a user a column."
        )
    return channels


def _per_target(name: str, value: ArrayLike, h_target: Complex | None) -> float | Real:
    if h_target is None or h_target.ndim == 1:
        return _scalar(name, value)
    return _one_each(name, value, len(h_target), "target")


def _avoid_fields(
    h_avoid: ArrayLike | None, max_avoid_w: ArrayLike | None, radius: ArrayLike, units: int
) -> dict[str, Any]:
    if h_avoid is None and max_avoid_w is None:
        return {"h_avoid": None, "max_avoid_w": None, "avoid_radius": 0.0}
    if h_avoid is None or max_avoid_w is None:
        raise InputError(
            "h_avoid and max_avoid_w: only one of them is given. Give the channels of the places "
            "to avoid and the most power at each, or neither."
        )
    channels = np.atleast_2d(_place_channels("h_avoid", h_avoid, units))
    count, each = len(channels), "place to avoid"
    return {
        "h_avoid": channels,
        "max_avoid_w": _one_each("max_avoid_w", max_avoid_w, count, each, positive=True),
        "avoid_radius": _one_each("avoid_radius", radius, count, each),
    }


def _not_negative(name: str, value: ArrayLike, positive: bool) -> Real:
    array = finite_array(name, value, float)
    wrong = array <= 0 if positive else array < 0
    if wrong.any():
        raise InputError(
            f"{name}: {array[wrong][0]:g} is not {'above 0' if positive else '0 or more'}. "
            "Give a linear value in SI units, not one in dB."
        )
    return array


def _scalar(name: str, value: ArrayLike, positive: bool = False) -> float:
    array = _not_negative(name, value, positive)
    if array.size != 1:
        raise InputError(f"{name}: the shape is {array.shape}. Give one number.")
    return float(array.item())


def _one_each(name: str, value: ArrayLike, count: int, each: str, positive: bool = False) -> Real:
    array = _not_negative(name, value, positive)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{name}: the shape is {array.shape}. Give one number, or {count}: one for each {each}."
        )
    return np.broadcast_to(array, count)


def _check_size(name: str, channel: Complex) -> None:
    largest = np.abs(channel).max()
    if largest == 0:
        raise InputError(
            f"{name}: the channel is zero at every unit that may radiate, so nothing can reach "
            "it. Check the channel, or leave this receiver out."
        )
    if not 1e-30 < largest < 1e30:
        raise InputError(
            f"{name}: its largest value is {largest:.3g} in size, which no link has. Give the "
            "ratio of received to sent amplitude."
        )


def _check_reachable(name: str, channel: Complex, radius_name: str, radius: float) -> None:
    _check_size(name, channel)
    norm = np.linalg.norm(channel)
    if radius >= norm:
        raise InputError(
            f"{radius_name}: {radius:.3g} is not below the norm of {name}, {norm:.3g}, so the "
            "worst channel is zero. The radius is absolute: for 5 %, give 0.05 times the norm."
        )
