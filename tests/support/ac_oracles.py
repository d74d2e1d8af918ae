"""Small AC problems, and ways to judge claims on them that share no code with the package."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space


@dataclass
class Problem:
    """V conj(Y V) = s × power + weight × slack, in MVA. NaN marks what is not fixed."""

    admittance: np.ndarray
    power: np.ndarray
    set_point: np.ndarray
    angle: np.ndarray
    #: None if each fixed angle takes its own slack.
    weight: np.ndarray | None = None

    def residual(self, voltage, factor):
        """Voltages run along the last axis. The rows are as many as their real unknowns."""
        left = voltage * (voltage @ self.admittance.T).conj() - factor * self.power
        real, is_fixed = left.real, ~np.isnan(self.angle)
        if self.weight is not None:
            most = np.abs(self.weight).argmax()
            real = real - real[..., [most]] * self.weight / self.weight[most]
            real[..., most] = real[..., is_fixed.argmax()]
        turned = (voltage * np.exp(-1j * np.nan_to_num(self.angle))).imag
        off = np.abs(voltage) ** 2 - np.nan_to_num(self.set_point) ** 2
        rows = np.where(is_fixed, turned, real), np.where(np.isnan(self.set_point), left.imag, off)
        return np.concatenate(rows, axis=-1)

    def solutions(self, factor, rng, starts=60):
        """Run Newton in rectangular form from random voltages, and keep what converges."""
        size, is_fixed = len(self.power), ~np.isnan(self.angle)
        spread = rng.choice([0.3, 1, 3], (starts, 1))
        angle = self.angle[is_fixed][0] + spread * rng.normal(size=(starts, size))
        voltage = np.exp(0.4 * spread * rng.normal(size=(starts, size)) + 1j * angle)
        voltage[:, is_fixed] = (self.set_point * np.exp(1j * self.angle))[is_fixed]
        units = np.vstack([np.eye(size), 1j * np.eye(size)])
        with np.errstate(all="ignore"):
            for _ in range(30):
                # Central differences are exact for quadratic equations.
                ahead, behind = (
                    self.residual(voltage[:, None] + d, factor) for d in (units, -units)
                )
                jacobian = (ahead - behind).transpose(0, 2, 1) / 2 + 1e-14 * np.eye(2 * size)
                try:
                    step = np.linalg.solve(jacobian, self.residual(voltage, factor)[..., None])
                except np.linalg.LinAlgError:
                    break
                voltage = voltage - step[..., 0] @ units
                voltage[~(np.abs(voltage).max(axis=1) < 1e4)] = 1.0
            error = np.abs(self.residual(voltage, factor)).max(axis=1)
        faces_right = (voltage * np.exp(-1j * self.angle)).real[:, is_fixed].min(axis=1) > 0
        return voltage[(error < 1e-9 + 1e-14 * np.abs(self.admittance).max()) & faces_right]

    def bound(self, certificate):
        """Check a certificate as the manual describes it, and return the factor that it proves."""
        p, q, v, is_idle = (
            certificate.multipliers[c].to_numpy() for c in ["p", "q", "v", "is_idle"]
        )
        is_pv, slacks = ~np.isnan(self.set_point), np.flatnonzero(~np.isnan(self.angle))
        assert not q[is_pv].any()
        assert not self.power[is_idle].any()
        assert not is_pv[is_idle].any()
        if self.weight is None:
            assert not p[slacks].any()
        else:
            assert abs(p @ self.weight) <= 1e-12 * np.abs(p).max()
            assert not self.weight[is_idle].any()
        weighted = (p + 1j * q)[:, None] * self.admittance
        form = (weighted + weighted.conj().T) / 2 + np.diag(v)
        relative = np.eye(len(p))[slacks] / (self.set_point * np.exp(1j * self.angle))[slacks, None]
        idle = self.admittance[is_idle] / np.abs(self.admittance[is_idle]).sum(
            axis=1, keepdims=True
        )
        basis = null_space(np.vstack([0 * relative, relative - relative[0], idle]))
        assert np.linalg.eigvalsh(basis.conj().T @ form @ basis)[0] >= -1e-14 * np.abs(form).max()
        slope = p @ self.power.real + q @ self.power.imag
        assert slope < 0
        worst = np.where(is_pv, self.set_point, np.where(v > 0, certificate.max_voltage_pu, 0))
        return v @ worst**2 / -slope


def two_bus_limit(source_pu, impedance, drawn_mva):
    """The largest factor on a power drawn through an impedance: where the discriminant vanishes."""
    drop = drawn_mva * np.conj(impedance)
    with np.errstate(divide="ignore"):
        return source_pu**2 / (2 * (abs(drop) + np.float64(drop.real)))
