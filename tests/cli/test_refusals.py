import pytest
from cli.running import MODEL, refusal, save

FIT = f"fit city.csv {MODEL}"
REFUSED = {
    f"fit absent.csv {MODEL}": "absent.csv",
    f"fit . {MODEL}": "Check the path",
    "fit city.csv --outcome death": "--exposure",
    "fit city.csv --outcome deaths --exposure pm10": "Did you mean 'death'",
    "fit city.csv --outcome dow --exposure pm10": "words",
    "fit city.csv --outcome temp --exposure pm10": "negative",
    "fit city.csv --outcome death --exposure death": "both the outcome",
    "fit city.csv --outcome death --exposure 'ns(temp, 4)'": "--formula",
    "fit city.csv --formula 'death ~'": "exposure",
    "fit city.csv --formula 'np.pi ~ pm10'": "outcome",
    "fit city.csv --formula 'death ~ pm10' --lags 1": "cannot go with --lags",
    "fit city.csv --formula 'death ~ ns(temp, 4)' --per 1": "--per is for a slope",
    "fit city.csv --formula 'death ~ ns(temp, 4)' --at warm": "--at",
    f"{FIT} --center 3": "for a curve",
    f"{FIT} --adjust 'ns(tmp, 4)'": "Did you mean 'temp'",
    f"{FIT} --adjust 'ns(temp, 4'": "Cannot read",
    f"{FIT} --adjust 'mean temp'": "backticks",
    f"{FIT} --adjust 'temp - pm10'": "removes the exposure",
    f"{FIT} --adjust ''": "--adjust",
    f"{FIT} --adjust 'ns(temp, 5000)'": "1,000",
    f"{FIT} --lags 2-1": "--lags",
    f"{FIT} --lags 0,1": "--lags",
    f"{FIT} --lags 0-99999": "3,660",
    f"{FIT} --per 0": "--per",
    f"{FIT} --per nan": "--per",
    f"{FIT} --cov-type sandwich": "model, quasi, robust, hac",
    f"{FIT} --autocorrelation 61": "60",
    f"{FIT} --site town": "'town'",
    f"{FIT} --site date --join city.csv": "not the date",
    f"{FIT} --site dow --site DOW": "each once",
    f"{FIT} --offset pop": "'pop'",
    f"{FIT} --missing pm25=-1": "'pm25'",
    f"{FIT} --date day": "'day'",
    f"{FIT} --date day --join city.csv": "'day'",
    f"{FIT} --sheet one": "--sheet",
    f"{FIT} --sep , --sep ,": "Give it once",
    f"fit city.parquet {MODEL} --sep ,": "--sep",
    f"{FIT} --encoding klingon": "--encoding",
    f"{FIT} --design random": "semi-symmetric",
    f"{FIT} --design symmetric:0": "spacing",
    f"{FIT} --design symmetric:7,after": "spacing=, trim=",
    f"{FIT} --design symmetric:trim=1,trim=2": "one value",
    f"{FIT} --design symmetric:1-999999999": "366",
    f"{FIT} --design full-stratum:7": "takes none",
    f"{FIT} --design time-stratified:7,14": "one value",
    f"{FIT} --design time-stratified:match=temp": "match=temp:1",
    f"{FIT} --design time-stratified:match_weekday=maybe": "True or False",
    f"{FIT} --design symmetric:7 --design symmetric:14": "once",
    f"{FIT} --exposure temp": "once",
    f"{FIT} --fill-zeros --no-fill-zeros": "once",
    f"{FIT} -o out.xlsx": ".csv",
    f"{FIT} -o absent/out.csv": "folder",
    f"{FIT} --seed 1": "No such option",
    f"spacings city.csv {MODEL} --design symmetric:7": "No such option",
    f"spacings city.csv {MODEL} --spacings 1-400": "366",
    "spacings city.csv --formula 'death ~ ns(temp, 4)'": "--at, --center",
    "periodogram city.csv": "--exposure",
    "periodogram city.csv --exposure pm10 --per 10": "No such option",
    "periodogram city.csv --exposure pm10 --fill-zeros": "--outcome",
    "periodogram city.csv --exposure pm10 --design full-stratum": "symmetric",
    "periodogram city.csv --exposure pm10 --max-period 900": "--max-period",
    f"audit city.csv {MODEL} --dispersion high": "--dispersion",
    f"placebo city.csv {MODEL} --effect 0.1": "No such option",
    f"audit absent.csv {MODEL} --replicates 1000001": "1,000,000",
    f"audit city.csv {MODEL} --effect inf": "--effect",
    f"audit city.csv {MODEL} --seed -1": "seed",
    f"audit city.csv {MODEL} {'--design symmetric ' * 51}": "50",
    f"report city.csv {MODEL} -o report.pdf": ".html",
    f"report city.csv {MODEL} --at 3": "for a curve",
    "report city.csv --outcome temp --exposure pm10": "negative",
    "count city.csv": "--join",
    "count city.csv --join city.csv -o counts.png": ".csv",
    "count city.csv --join city.csv --by sex": "'sex'",
    "count city.csv --join city.csv --genuine 999": "--daily-mean",
    "plot city.csv": "No such command",
}


@pytest.mark.parametrize("line", REFUSED, ids=lambda line: line[:90])
def test_bad_input_gets_one_message(line, data, tmp_path):
    data.to_parquet("city.parquet")
    assert REFUSED[line] in refusal(line)
    assert len(list(tmp_path.iterdir())) == 2


def test_separation_is_bad_input(data):
    save(data.assign(death=(data.index % 9 == 0).astype(int), pm10=(data.index % 9 == 0) * 5.0))
    assert "pm10" in refusal(FIT)
