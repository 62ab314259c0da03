"""`envcc sites`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from envcc.cli import terminal
from envcc.cli.fit import read_curve
from envcc.cli.model import read_analysis
from envcc.cli.options import AdjustedModel, Curve, Files, ModelOptions, Output, TwoStage
from envcc.cli.predictors import read_predictors
from envcc.cli.results import Destination, Result, ending, saved
from envcc.cli.values import read_design
from envcc.errors import DataError, counted, warn
from envcc.io import check_output
from envcc.pooling import load_sites, save_sites
from envcc.referents import Design
from envcc.report import two_stage_tables as tables
from envcc.report.two_stage_pictures import sites_picture
from envcc.report.two_stage_words import PooledWords, heterogeneity, leads
from envcc.report.words import Scale
from envcc.study.analysis import Analysis
from envcc.study.two_stage import TwoStageStudy, saved_study, two_stage
from envcc.study.two_stage_first import FirstStage
from envcc.study.two_stage_parts import NO_BURDEN, burden, has_burden
from envcc.study.two_stage_pooled import Pooling


def run(
    files: Files,
    model: ModelOptions,
    curve: Curve,
    stages: TwoStage,
    output: Output,
    design: str | None,
    scale: Scale | None,
    first_stage: str | None,
) -> None:
    inputs, points = inputs_of(files, stages), read_curve(curve)
    rule, destination = read_design(design or "time-stratified"), Destination.of(output, inputs)
    if all(ending(path) == ".json" for path in files.paths):
        if (files, model, stages.knots, design, first_stage) != (
            Files(files.stacked),
            AdjustedModel(),
            "common",
            None,
            None,
        ):
            raise DataError("These files are first stages, fitted already. Leave out the options on data and model.")
        study = _pool_saved(files, stages, points)
    elif first_stage is not None:
        if output != Output() or curve != Curve() or scale or replace(stages, knots="common") != TwoStage():
            raise DataError(
                "--save-sites only fits the sites and saves them. Give the other options when you pool the files."
            )
        _save_first_stage(files, read_analysis(files, model, [rule]), rule, stages, first_stage)
        return
    else:
        analysis = read_analysis(files, model, [rule])
        study = two_stage(analysis, rule, read_pooling(stages, files, analysis), **points)
    words = PooledWords(study, scale)
    blocks, attributable = _blocks(words), None
    if curve.center is not None and has_burden(study):
        blocks.insert(
            -len(study.groups), terminal.table(tables.burden(words, attributable := burden(study), "fraction"))
        )
    elif curve.center is not None and not study.is_curve:
        warn(NO_BURDEN)
    record, table = study.record | {"attributable": attributable}, study.site_points if study.is_curve else study.rows
    destination.deliver(Result(blocks, record, table, partial(sites_picture, words)))


def inputs_of(files: Files, stages: TwoStage) -> list[str]:
    return [*files.paths, *filter(None, [stages.predictors])]


def read_pooling(stages: TwoStage, files: Files, analysis: Analysis) -> Pooling:
    found = read_predictors(stages, files, analysis)
    return Pooling(found.formula, found.within, found.table, stages.knots, stages.method, stages.interval)


def _pool_saved(files: Files, stages: TwoStage, points: dict) -> TwoStageStudy:
    table = load_sites(files.paths)
    return saved_study(table, read_pooling(stages, files, Analysis("", table, site=("site",))), **points)


def _save_first_stage(files: Files, analysis: Analysis, design: Design, stages: TwoStage, path: str) -> None:
    """The holder of one site has no column for it, so the site takes its file's name."""
    check_output(path, files.paths)
    if ending(path) != ".json":
        raise DataError(f"Cannot write {path!r}: --save-sites takes a name ending in .json.")
    if not analysis.site and isinstance(analysis.data, pd.DataFrame):
        named = analysis.data.assign(file=Path(files.file).name.partition(".")[0])
        analysis = replace(analysis, data=named, site=("file",))
    first = FirstStage.plan(analysis, design, stages.knots)
    if first.modifiers:
        raise DataError(
            f"A file holds one estimate for each site. Choose a group of {next(iter(first.modifiers))} with --given."
        )
    save_sites(table := first.table(), path)
    terminal.show(
        f"Fitted {counted(table['reason'].isna().sum(), 'site')}. Pool such files with: envcc sites FILE.json ..."
    )
    terminal.tell(saved(path))


def _blocks(words: PooledWords) -> list[str]:
    study = words.study
    shown = [tables.minima(words), tables.pooled_curve(words)] if study.is_curve else []
    shown.insert(len(shown) // 2, tables.sites(words))
    shown += [tables.predictor_tests(words)] if study.pooling.predictors else []
    shown += [tables.predictor_slopes(words)] if study.pooling.predictors and not study.is_curve else []
    shown += [] if study.differences.empty else [tables.differences(words)]
    blocks = [terminal.facts(tables.study_facts(words)), *map(terminal.table, shown)]
    if study.is_curve and tables.has_edge(words):
        blocks.insert(2, terminal.prose(tables.EDGE))
    if failed := [f"{', '.join(row[:-1])}: {row[-1]}" for row in tables.failed(words).rows]:
        blocks.append(terminal.facts([("Not fitted", "\n".join(failed))]))
    sentences = zip(leads(words), study.groups, strict=True)
    return blocks + [
        terminal.prose(f"{lead} {heterogeneity(words, group, names_group=False)}") for lead, group in sentences
    ]
