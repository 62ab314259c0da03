"""The papers that a page may cite, under the words by which its text cites them."""

import re
from collections.abc import Iterable

PAPERS = {
    "Armstrong, Gasparrini and Tobías 2014": "Armstrong BG, Gasparrini A, Tobías A. Conditional Poisson models: a "
    "flexible alternative to conditional logistic case cross-over analysis. BMC Med Res Methodol 2014;14:122.",
    "Bateson and Schwartz 1999": "Bateson TF, Schwartz J. Control for seasonal variation and time trend in "
    "case-crossover studies of acute effects of environmental exposures. Epidemiology 1999;10:539–544.",
    "Bateson and Schwartz 2001": "Bateson TF, Schwartz J. Selection bias and confounding in case-crossover analyses of "
    "environmental time-series data. Epidemiology 2001;12:654–661.",
    "DerSimonian and Laird 1986": "DerSimonian R, Laird N. Meta-analysis in clinical trials. Control Clin Trials "
    "1986;7:177–188.",
    "Driscoll and Kraay 1998": "Driscoll JC, Kraay AC. Consistent covariance matrix estimation with spatially "
    "dependent panel data. Rev Econ Stat 1998;80:549–560.",
    "Eilers and Marx 1996": "Eilers PHC, Marx BD. Flexible smoothing with B-splines and penalties. Stat Sci "
    "1996;11:89–121.",
    "Gasparrini and Armstrong 2013": "Gasparrini A, Armstrong B. Reducing and meta-analysing estimates from "
    "distributed lag non-linear models. BMC Med Res Methodol 2013;13:1.",
    "Gasparrini and Leone 2014": "Gasparrini A, Leone M. Attributable risk from distributed lag models. BMC Med Res "
    "Methodol 2014;14:55.",
    "Gasparrini, Armstrong and Kenward 2010": "Gasparrini A, Armstrong B, Kenward MG. Distributed lag non-linear "
    "models. Stat Med 2010;29:2224–2234.",
    "Gasparrini, Armstrong and Kenward 2012": "Gasparrini A, Armstrong B, Kenward MG. Multivariate meta-analysis for "
    "non-linear and other multi-parameter associations. Stat Med 2012;31:3821–3839.",
    "Higgins and Thompson 2002": "Higgins JPT, Thompson SG. Quantifying heterogeneity in a meta-analysis. Stat Med "
    "2002;21:1539–1558.",
    "Knapp and Hartung 2003": "Knapp G, Hartung J. Improved tests for a random effects meta-regression with a single "
    "covariate. Stat Med 2003;22:2693–2710.",
    "Lu and Zeger 2007": "Lu Y, Zeger SL. On the equivalence of case-crossover and time series methods in "
    "environmental epidemiology. Biostatistics 2007;8:337–344.",
    "Lumley and Levy 2000": "Lumley T, Levy D. Bias in the case-crossover design: implications for studies of air "
    "pollution. Environmetrics 2000;11:689–704.",
    "Maclure 1991": "Maclure M. The case-crossover design: a method for studying transient effects on the risk of "
    "acute events. Am J Epidemiol 1991;133:144–153.",
    "Navidi 1998": "Navidi W. Bidirectional case-crossover designs for exposures with time trends. Biometrics "
    "1998;54:596–605.",
    "Navidi and Weinhandl 2002": "Navidi W, Weinhandl E. Risk set sampling for case-crossover designs. Epidemiology "
    "2002;13:100–105.",
    "Newey and West 1987": "Newey WK, West KD. A simple, positive semi-definite, heteroskedasticity and "
    "autocorrelation consistent covariance matrix. Econometrica 1987;55:703–708.",
    "Tobías, Armstrong and Gasparrini 2017": "Tobías A, Armstrong B, Gasparrini A. Investigating uncertainty in the "
    "minimum mortality temperature: methods and application to 52 Spanish cities. Epidemiology 2017;28:72–76.",
}


def cited_in(texts: Iterable[str]) -> list[str]:
    """The papers that the texts cite, as `(Navidi 1998)` or `Navidi (1998)`, in alphabetical order."""
    whole = re.sub(r"\((?=\d{4})", "", "\n".join(texts))
    return sorted(paper for words, paper in PAPERS.items() if words in whole)
