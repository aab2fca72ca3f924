"""What quantities are called, and their units."""

from estimators.spec.fishery import Fishery

NAMES = {
    "ssb": "SSB",
    "f": "apical F",
    "recruits": "recruits",
    "msy": "MSY",
    "f_msy": "F_MSY",
    "ssb_msy": "SSB_MSY",
    "d_msy": "D_MSY",
    "msst": "MSST",
    "f30": "F30%",
    "f40": "F40%",
    "f01": "F0.1",
    "f_max": "Fmax",
    "ssb_f30": "SSB at F30%",
    "ssb_f40": "SSB at F40%",
    "ssb_f01": "SSB at F0.1",
    "ssb_f_max": "SSB at Fmax",
    "ssb_ratio": "SSB / target",
    "f_ratio": "F / target",
    "relative_biomass": "biomass / unfished",
    "relative_ssb": "SSB / target",
    "relative_f": "F / target",
    "ssb0": "unfished SSB",
    "b0": "unfished biomass",
    "r0": "R0",
    "f_init": "initial F",
    "sigma_r": "σ_R",
    "q_walk_sd": "SD of the steps in q",
    "natural_mortality": "M",
    "age_comp": "ages",
    "length_comp": "lengths",
}
PLUS_OR_MINUS = "± is one Monte Carlo standard error."
RATES = ("f", "f_msy", "f30", "f40", "f01", "f_max", "natural_mortality")


def name_of(quantity: str, last_year: bool = False) -> str:
    name = NAMES.get(quantity, quantity.replace("_", " "))
    return f"last-year {name}" if last_year and quantity in ("ssb", "f", "recruits", "biomass") else name


def f_of_basis(basis: str) -> str:
    return "f_msy" if basis == "msy" else basis


def against(quantity: str, basis: str) -> str | None:
    """The name of a ratio, with its benchmark spelled out."""
    of_f, of_ssb = f"F / {name_of(f_of_basis(basis))}", f"SSB / {name_of(f'ssb_{basis}')}"
    names = {
        "relative_f": of_f,
        "relative_ssb": of_ssb,
        "f_ratio": f"current {of_f}",
        "ssb_ratio": f"last-year {of_ssb}",
    }
    return names.get(quantity)


def unit_of(quantity: str, fishery: Fishery) -> str:
    units = fishery.units
    if quantity in RATES:
        return "per year"
    if quantity in ("ssb", "ssb0", "msst") or (quantity.startswith("ssb_") and quantity != "ssb_ratio"):
        return units.ssb or ("eggs" if fishery.stock.spawning.measure == "fecundity" else units.biomass)
    by_quantity = {"msy": units.msy or units.biomass, "d_msy": units.d_msy, "recruits": "fish", "r0": "fish"}
    by_quantity |= dict.fromkeys(("biomass", "exploitable_biomass", "b0"), units.biomass)
    return (by_quantity | {"yield": by_quantity["msy"]}).get(quantity, "")


def with_unit(quantity: str, fishery: Fishery, last_year: bool = False) -> str:
    unit = unit_of(quantity, fishery)
    return name_of(quantity, last_year) + (f" ({unit})" if unit else "")


def number(value: float | None) -> str:
    """Three or four significant figures, without an exponent where a reader would not expect one."""
    if value is None or value != value:
        return "undefined"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.3g}"


def percent(value: float | None, mcse: float | None = None, sign: str = "") -> str:
    if value is None:
        return ""
    return f"{100 * value:{sign}.1f}%" + ("" if mcse is None else f" ± {100 * mcse:.1f}")


HEADLINE = (
    "ssb",
    "f",
    "depletion",
    "msy",
    "f_msy",
    "ssb_msy",
    "ssb_ratio",
    "f_ratio",
    "natural_mortality",
    "steepness",
)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
