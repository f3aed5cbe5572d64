import pytest

from privkf_ros.api import PrivkfError, load_deployment
from privkf_ros.privacy.audit import audit
from support.paths import ROOT

MINIMAL = "sensors:\n  a:\n    topic: /a\n    std: 0.002\n"
CUSTOM = "model: {type: custom, F: [[1, 1], [0, 1]], Q: [[1, 0], [0, 1]]}\n"
GROUPS = "protocol: groups\ngroups: "


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "lab.yaml").write_bytes(text.encode(encoding))
        return load_deployment(tmp_path / "lab.yaml", **options)

    return load


def test_defaults(load):
    deployment = load(MINIMAL)
    assert (deployment.rate, deployment.frame, deployment.child_frame) == (50, "map", "base_link")
    assert deployment.model.process_noise == (4, 4, 4)
    assert deployment.parties == ["query", "aggregator", "a"]
    assert (deployment.key_bits, deployment.colluding) == (2048, None)


@pytest.mark.parametrize("name", ["minimal", "sensors", "groups", "custom_model"])
def test_the_examples_load_and_give_what_they_ask_for(name):
    assert audit(load_deployment(ROOT / f"config/{name}.yaml")).holds


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (MINIMAL + "rate: 50\n", "utf-8"),
        (MINIMAL + "rate: 50.0\n", "utf-8-sig"),
        (MINIMAL.replace("0.002", "2e-3"), "utf-16"),
        (MINIMAL.replace("\n", "\r\n"), "utf-16-le"),
        ("# M\xfcller's lab\n---\n" + MINIMAL, "cp1252"),
    ],
)
def test_a_file_as_people_save_it(load, text, encoding):
    assert load(text, encoding) == load(MINIMAL)


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("rat: 50", "rat: unknown key; did you mean 'rate'?"),
        ("cross_check: no", "cross_check: expected true or false, got the text 'no'"),
        (
            "privacy: {margin: 0.2}",
            "privacy.margin: is kept by the guard; expected `colluding` too",
        ),
        (
            "privacy: {colluding: 0, margin: 0}",
            "privacy.margin: expected a number from 0.01 to 0.8",
        ),
        ("    mount: [1, 2]", "sensors.a.mount: expected [x, y, z] in metres, or"),
        ("    mount: [1, 2, 3, 0, 0, 0, 2]", "sensors.a.mount: expected a quaternion of length 1"),
        ("rate: fast", "rate: expected a number from 0.01 to 1000"),
        ("rate: true", "rate: expected a number"),
        ("rate: 0", "rate: expected a number"),
        ("rate: 1\nrate: 2", "line 6: not valid YAML: the key 'rate' is given twice"),
        ("version: 2\nnew_key: 1", "version: expected 1, got 2"),
        ("\trate: 1", "indent with spaces"),
        ("rate: !!python/object/apply:os.getpid []", "not valid YAML"),
        ("child_frame: map", "child_frame: expected a name other than"),
        ("model: {type: jerk}", "model.type: expected random_walk or"),
        ("model: {process_noise: -1}", "model.process_noise: expected a number from 0"),
        ("model: {type: custom, F: [[1, 0]], Q: [[1]]}", "model.F: expected a square matrix"),
        ("model: {type: custom, F: [[1]], Q: [[-1]]}", "model.Q: expected a covariance"),
        ("model: {type: custom, F: [[1]]}", "model.Q: missing"),
        ("    H: [[1, 0, 0]]\n" + CUSTOM, "sensors.a.H: expected up to 3 rows of 2 numbers"),
        ("    axes: xw", "sensors.a.axes: expected xyz"),
        ("    units: inch", "sensors.a.units: expected m or cm or mm"),
        ("    transform: {rotation: [0, 0, 0, 0]}", "rotation: expected a quaternion of length 1"),
        ("    transform: {rpy: [0, 0, 90]}", "rpy: expected [roll, pitch, yaw] in radians"),
        ("  b: {topic: /b}", "sensors.b.std: missing"),
        ("  b: {topic: /b, std: 0}", "sensors.b.std: expected metres from 1e-06"),
        ("  b: {topic: a b, std: 1}", "sensors.b.topic: expected a ROS topic name"),
        ("  ../b: {topic: /b, std: 1}", "sensors.../b: expected a name"),
        ("  query: {topic: /b, std: 1}", "sensors.query: is the name of another party"),
        ("orientation: b", "orientation: expected a sensor's name (a)"),
        ("groups: {g: [a]}", "groups: belongs to `protocol: groups`"),
        ("protocol: groups", "groups: expected 1 to 2000 groups"),
        (GROUPS + "{g: [a], h: [a]}", "groups.h: a is in g already"),
        (GROUPS + "{g: [b]}", "groups.g: expected names of sensors"),
        (GROUPS + "{a: [a]}", "groups.a: is the name of another party"),
        ("  b: {topic: /b, std: 1}\n" + GROUPS + "{g: [a]}", "b is not"),
        ("privacy: {colluding: 0.5}", "privacy.colluding: expected a whole number"),
        ("encryption: {key_bits: 1024}", "encryption.key_bits: expected 2048 or 3072 or 4096"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_is_expected(load, extra, words):
    with pytest.raises(PrivkfError) as caught:
        load(MINIMAL + extra)
    (line,) = str(caught.value).splitlines()
    assert "lab.yaml: " in line
    assert words in line


def test_limits(load):
    with pytest.raises(PrivkfError, match="limit of 1,000,000 characters"):
        load(MINIMAL + "#" * 1_000_000)
    with pytest.raises(PrivkfError, match="expected 1 to 2000 sensors"):
        load("sensors:\n" + "".join(f"  s{n}:\n" for n in range(2001)))


def test_the_querys_copy_may_leave_out_the_noise(load):
    text = "sensors: {a: {topic: /a}}\nmodel: {type: custom, F: [[1]]}"
    assert load(text, for_query=True).lacks_noise
