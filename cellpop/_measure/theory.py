"""The theoretical front speed and wave profile, as rows of the tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cellpop._columns import TABLES
from cellpop._errors import CellpopError
from cellpop._measure.transects import OneSite, Rays, Rows, Shells, Transects
from cellpop._model.model import Model
from cellpop._storage.result_chunks import ResultChunk
from cellpop._theory.linear_speed import linear_speed
from cellpop._theory.travelling_wave import TravellingWave, planar_wave

LINEAR = (
    "the linear speed, a lower bound on the speed that a planar front of the PDE tends to; "
    "it gets there slowly, whole cells lag behind, and if nothing limits growth, a front at half "
    "of the rising peak does not move at it"
)


class Theory:
    """What theory predicts of a model's front: its travelling wave, or else its linear speed.

    If neither applies, `speed` is NaN and `note` says why.
    """

    def __init__(self, model: Model, transects: Transects) -> None:
        self.model, self.followed = model, transects.names
        self.wave: TravellingWave | None = None
        self.grows = np.array(model.grows)
        is_curved = isinstance(transects, Rays | Shells) and model.grid.dimensions > 1
        try:
            if isinstance(transects, OneSite):
                raise CellpopError("there is no front, as the study has no domain")
            if not isinstance(transects, Rows) and len(model.names) > 1:
                raise CellpopError("no theorem applies: Theorem 2 is for one planar front")
            self.wave = planar_wave(model, transects.axis or 0, transects.sign)
            effect = "slower" if transects.gap is None else "faster as it closes a gap"
            self.note = (
                f"the planar wave; a curved front is {effect}" if is_curved else self.wave.note
            )
        except CellpopError as error:
            self.note = str(error)
        self.linear = None if self.wave else linear_speed(model)
        if self.linear:
            self.note = LINEAR
        self.speed = found.speed if (found := self.wave or self.linear) else np.nan

    @property
    def kinks(self) -> np.ndarray:
        """The predicted jump in the pressure gradient at each population's front.

        It is NaN for resting cells, and without a travelling wave.
        """
        kink = self.wave.slope_ahead - self.wave.slope_behind if self.wave else np.nan
        return np.where(self.grows, kink, np.nan)

    def chunks(self) -> Iterator[ResultChunk]:
        """Yield theory's rows of speeds.csv and waves.csv, and any travelling wave's profile."""
        wave, names = self.wave, self.model.names
        moves = self.linear.carried if self.linear else np.zeros(len(names), bool)
        if wave:
            moves = self.grows | (wave.stable and wave.theorem == 2)
        moves = np.append(moves, moves.any())[: len(self.followed)]
        unknown = np.full(len(moves), np.nan)
        notes = [
            self.note if moving or not moves.any() else "not carried by the front that is followed"
            for moving in moves
        ]
        speeds = {
            "speed": np.where(moves, self.speed, np.nan),
            "speed_low": unknown,
            "speed_high": unknown,
        }
        yield ResultChunk(
            "speeds",
            {"method": "theory", "population": self.followed},
            speeds | {"settled": moves, "speed_note": notes},
        )
        row: dict[str, Any] = dict.fromkeys(TABLES["waves"].variables, np.nan)
        if wave:
            row |= {
                "theorem": wave.theorem,
                "wave_stable": int(wave.stable),
                "layer_width": wave.layer_width,
                "interface_pressure": wave.interface_pressure,
                "wave_slope_behind": wave.slope_behind,
                "wave_slope_ahead": wave.slope_ahead,
            }
            z, density = wave.profile["z"].to_numpy(), wave.profile["density"].to_numpy()
            growing = density[self.grows.argmax()]
            half = np.interp(-growing[0] / 2, -growing, z)
            nodes = {"wave_node": np.arange(len(z))}
            yield ResultChunk(
                None,
                nodes,
                {"wave_z": z - half, "wave_pressure": wave.profile["pressure"].to_numpy()},
            )
            yield ResultChunk(None, {"population": names} | nodes, {"wave_density": density})
        yield ResultChunk("waves", {}, row | {"wave_speed": self.speed, "wave_note": self.note})
