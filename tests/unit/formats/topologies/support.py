from orchestrator.formats import parse_source
from tests.support import DATA

SAMPLES = DATA / "topologies"


def read(text):
    return parse_source(text.encode(), "t")


def sample(name):
    return (SAMPLES / name).read_text()


def ends(source):
    return " ".join(f"{link.a}-{link.b}" for link in source.links)


def column(source, name):
    return [getattr(link, name) for link in source.links]


def said(source):
    return "\n".join(source.warnings)
