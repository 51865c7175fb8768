"""A few round ticks on each axis, with powers of ten in plain Unicode: mathtext is slow."""

from typing import Any

from matplotlib import ticker

from cellpop._plots.symbols import number, power_of_ten


class _Linear(ticker.ScalarFormatter):
    """A tick formatter that writes the common factor as ×10⁵, not as 1e5."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits((-3, 4))

    def get_offset(self) -> str:
        factor = super().get_offset().replace("−", "-")
        return "×" + power_of_ten(int(factor[2:])) if factor.startswith("1e") else factor


class _Logarithmic(ticker.Formatter):
    """A tick formatter for logarithmic axes, in plain Unicode."""

    def __call__(self, value: float, pos: int | None = None) -> str:
        return number(value)

    def format_ticks(self, values: Any) -> list[str]:
        """Return the ticks' labels. An axis that needs powers of ten has them throughout."""
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (1, 1)
        powers = {float(f"1e{n}"): power_of_ten(n) for n in range(-3, 5)}
        if (low > 1e-4 and high < 1e5) or high < 100 * low:
            powers = {}
        return [powers.get(float(f"{value:.4g}")) or number(value) for value in values]


def choose_ticks(axis: Any, most: int = 5) -> None:
    """Give an axis about `most` round ticks for its scale and range, unless its ticks are fixed."""
    if isinstance(axis.get_major_locator(), ticker.FixedLocator):
        return
    low, high = sorted(axis.get_view_interval())
    logarithmic = axis.get_scale() == "log"
    if logarithmic and high > 8 * low:
        # Powers of ten alone would be too few to read a short axis by.
        steps = (1, 2, 5) if high < 60 * low else (1, 3) if high < 300 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most + 2))
    else:
        axis.set_major_locator(
            ticker.MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=3 if most > 3 else 2)
        )
    axis.set_major_formatter(_Logarithmic() if logarithmic and high > 8 * low else _Linear())
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_minor_formatter(ticker.NullFormatter())


def tick_labels(axis: Any) -> list[str]:
    """Return the labels that an axis will show, without the cost of making its ticks."""
    low, high = sorted(axis.get_view_interval())
    places, slack = axis.get_majorticklocs(), 1e-9 * (high - low)
    labels = axis.get_major_formatter().format_ticks(places)
    return [
        text for at, text in zip(places, labels, strict=True) if low - slack <= at <= high + slack
    ]
