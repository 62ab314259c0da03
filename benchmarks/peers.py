"""Time envcc beside R's clogit and gnm, pyfixest and statsmodels, once they agree on the estimate.

python benchmarks/peers.py [regions] [areas] [site_fits] [case_list] [chicago] [spacings] [figure_1] [sites]

Each contestant runs in a process of its own and is timed from a loaded frame. The contestants take turns
over several rounds, so that a change in the machine's pace falls on all, and each one's fastest run counts.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import studies
from workloads import many_sites, many_sites_formula, memory, timed

import envcc

CHICAGO = "death ~ pm10 + ns(temp, 4) + ns(dptp, 4) + ns(o3, 4)"
COOK = "death ~ lag_mean(pm10, 0, 1) + ns(temp, 4) + ns(lag(temp, 1), 4) + ns(rhum, 4) + C(dow)"
ROUNDS = 3
R_SHARE_OF_FIGURE_1 = 25 / 1000

# For each work: the name, language, function and number of runs of each contestant, envcc first.
WORKS = {
    "regions": [("envcc", "python", "regions_envcc", 11), ("gnm", "R", "regions", 3)],
    "areas": [("envcc", "python", "areas_envcc", 11), ("gnm", "R", "areas", 2)],
    "site_fits": [("envcc", "python", "site_fits_envcc", 3), ("gnm", "R", "site_fits", 1)],
    "case_list": [("envcc", "python", "case_list_envcc", 5), ("clogit", "R", "case_list", 2)],
    "chicago": [
        ("envcc", "python", "chicago_envcc", 31),
        ("gnm", "R", "chicago_gnm", 31),
        ("clogit", "R", "chicago_clogit", 11),
        ("pyfixest", "python", "chicago_pyfixest", 31),
        ("statsmodels", "python", "chicago_statsmodels", 2),
    ],
    "spacings": [("envcc", "python", "spacings_envcc", 21), ("clogit, gnm, glm", "R", "spacings", 3)],
    "figure_1": [("envcc", "python", "figure_1_envcc", 5), ("clogit", "R", "figure_1", 1)],
    "sites": [
        ("envcc", "python", "sites_envcc", 5),
        ("gnm", "R", "sites", 1),
        ("pyfixest", "python", "sites_pyfixest", 1),
    ],
}


def load(work: str) -> pd.DataFrame:
    if work == "figure_1":
        rng, day = np.random.default_rng(0), np.arange(1096)
        x = np.cos(2 * np.pi * day / 28) + rng.normal(size=1096)
        return pd.DataFrame({"date": pd.date_range("2001", periods=1096), "x": x, "y": rng.poisson(100, 1096)})
    return {
        **studies.DATA,
        "chicago": envcc.datasets.chicago,
        "spacings": envcc.datasets.cook_county,
        "sites": lambda: many_sites(1000),
    }[work]()


def month_and_weekday(data: pd.DataFrame) -> np.ndarray:
    day = data["date"].to_numpy().astype("M8[D]")
    return day.astype("M8[M]").astype(int) * 7 + day.astype(int) % 7


def chicago_columns(data: pd.DataFrame) -> pd.DataFrame:
    """The Python peers have no ns(), so they get envcc's columns, which are quicker than their own splines."""
    from envcc.formula.shapes import NaturalSpline

    columns = {"death": data["death"], "stratum": month_and_weekday(data), "pm10": data["pm10"]}
    for name in ("temp", "dptp", "o3"):
        low, *knots, high = np.quantile(data[name], np.linspace(0, 1, 5))
        basis = NaturalSpline(tuple(knots), low, high)(data[name].to_numpy())
        columns |= {f"{name}{number}": basis[:, number] for number in range(4)}
    return pd.DataFrame(columns).dropna()


def chicago_envcc(data: pd.DataFrame) -> float:
    return envcc.case_crossover(CHICAGO, data).effect().coef


def chicago_pyfixest(data: pd.DataFrame) -> float:
    frame = chicago_columns(data)
    return fepois(f"death ~ {' + '.join(frame.columns[2:])}", frame)


def chicago_statsmodels(data: pd.DataFrame) -> float:
    from statsmodels.discrete.conditional_models import ConditionalPoisson

    warnings.simplefilter("ignore")  # its import turned them back on
    frame = chicago_columns(data)
    model = ConditionalPoisson(
        frame["death"].to_numpy(), frame.iloc[:, 2:].to_numpy(), groups=frame["stratum"].to_numpy()
    )
    return model.fit(method="newton").params[0]


def spacings_envcc(data: pd.DataFrame) -> list[float]:
    return envcc.compare_spacings(COOK, data, range(6, 15))["adjusted"].tolist()


def figure_1_envcc(data: pd.DataFrame) -> list[float]:
    return envcc.simulate.spacing_study(range(1, 29), seed=0)["mean"].tolist()


def sites_envcc(data: pd.DataFrame) -> float:
    return envcc.case_crossover(many_sites_formula(), data, site="site").effect().coef


def sites_pyfixest(data: pd.DataFrame) -> float:
    return fepois(many_sites_formula(), data.assign(stratum=data["site"] * 20000 + month_and_weekday(data)))


def fepois(formula: str, frame: pd.DataFrame) -> float:
    import pyfixest

    fit = pyfixest.fepois(f"{formula} | stratum", frame, vcov="iid", copy_data=False, store_data=False, lean=True)
    return fit.coef().iloc[0]


def run(language: str, function: str, folder: str, work: str, runs: int) -> dict:
    script = ["Rscript", Path(__file__).with_suffix(".R")] if language == "R" else [sys.executable, __file__, "--one"]
    output = subprocess.run([*script, function, folder, work, str(runs)], check=True, stdout=subprocess.PIPE).stdout
    return {key: np.ravel(value) for key, value in json.loads(output.splitlines()[-1]).items()}


def store_for_r(data: pd.DataFrame, folder: Path) -> None:
    folder.mkdir()
    for name, values in (
        data.select_dtypes("number").assign(date=data["date"].to_numpy().astype("M8[D]").astype(int)).items()
    ):
        values.to_numpy(dtype=float).tofile(folder / name)


def compare(work: str, folder: str) -> None:
    data = load(work)
    store_for_r(data, Path(folder, work))
    if work == "case_list":
        store_for_r(studies.cases(), Path(folder, "cases"))
    rounds = [
        {name: run(language, function, folder, work, runs) for name, language, function, runs in WORKS[work]}
        for _ in range(ROUNDS)
    ]
    results = {name: min((each[name] for each in rounds), key=lambda run: min(run["seconds"])) for name in rounds[0]}
    if work == "figure_1":  # the two sides draw different numbers, so they are compared on one shared series
        designs = [envcc.SymmetricBidirectional(spacing, 28) for spacing in range(1, 29)]
        results["envcc"]["estimates"] = [
            envcc.case_crossover("y ~ x", data, design).effect().coef for design in designs
        ]
        results["clogit"]["estimates"] = run("R", "figure_1_check", folder, work, 1)["estimates"]
        results["clogit"]["seconds"] = results["clogit"]["seconds"] / R_SHARE_OF_FIGURE_1
    for name, result in results.items():
        np.testing.assert_allclose(result["estimates"], results["envcc"]["estimates"], 1e-5, 1e-8, err_msg=name)
    for name, result in results.items():
        seconds, ours = min(result["seconds"]), min(results["envcc"]["seconds"])
        print(
            f"| {work} | {name} | {seconds:.3g} | {seconds / ours:.1f} | {result['peak'][0] / 1e6:,.0f} |", flush=True
        )


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["--one"]:
        function, _, work, runs = arguments[1:]
        data = load(work)
        warnings.simplefilter("ignore")  # the peers remark on strata of one day
        contestant = (vars(studies) | globals())[function]
        estimates, seconds = timed(lambda: contestant(data), int(runs))
        print(json.dumps({"estimates": estimates, "seconds": seconds, "peak": memory()}))
        return
    print("| Work | Package | Seconds | Times envcc's | Peak MB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for work in arguments or WORKS:
            compare(work, folder)


if __name__ == "__main__":
    main(sys.argv[1:])
