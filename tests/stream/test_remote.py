import sys

import pytest

from gadgets.errors import ConfigError
from gadgets.stream.remote import ClientConfigs
from tests.stream.toys import chain_xml, scale


def building_on(config, key, value):
    return (
        f'<configuration><property name="config" value="{config}"/>'
        f'<property name="{key}" value="{value}"/></configuration>'
    )


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "configs"
    folder.mkdir()
    (folder / "site.xml").write_text(chain_xml(scale(table="/srv/table")))
    (folder / "linked.xml").write_text(chain_xml(scale(label="/srv/table", table="label@Scale")))
    (tmp_path / "outside.xml").write_text(chain_xml(scale(factor=9)))
    return folder


def test_a_client_gets_the_servers_configs_with_its_own_settings(folder):
    configs = ClientConfigs([folder], {"Scale.factor": 2, "Scale.label": "a", "Other.x": 1})
    assert {"default", "linked", "site"} <= set(configs.names())
    (node,) = configs.by_name("site.xml", {"Scale.factor": "5"}).nodes
    assert node.values == {"table": "/srv/table", "factor": 5, "label": "a"}
    assert ClientConfigs([folder]).by_name("linked").nodes[0].values["table"] == "/srv/table"


def test_no_name_leads_out_of_the_folders(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    configs = ClientConfigs([folder])
    for name in ("../outside", "outside.xml", str(folder.parent / "outside.xml"), "*", "a" * 5000):
        with pytest.raises(ConfigError, match="there is no config"):
            configs.by_name(name)
        with pytest.raises(ConfigError, match="there is no config"):
            configs.from_xml(building_on(name, "factor", 1))


def test_a_class_name_is_never_imported():
    for name in ("tabnanny", "tabnanny.NannyNag", "tabnanny:NannyNag"):
        with pytest.raises(ConfigError, match="there is no gadget"):
            ClientConfigs().from_xml(chain_xml(f"<dll>tabnanny</dll><classname>{name}</classname>"))
    assert "tabnanny" not in sys.modules


ROUTES = {
    "xml": lambda configs, value: configs.from_xml(chain_xml(scale(table=value))),
    "setting": lambda configs, value: configs.by_name("site", {"Scale.table": value}),
    "bare setting": lambda configs, value: configs.by_name("site", {"table": value}),
    "top-level property": lambda configs, value: configs.from_xml(
        building_on("site", "Scale.table", value)
    ),
    "own reference": lambda configs, value: configs.from_xml(
        chain_xml(scale(label=value, table="label@Scale"))
    ),
    "the server's reference": lambda configs, value: configs.by_name("linked", {"label": value}),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_client_sets_a_path_only_to_what_is_offered(folder, route):
    configs = ClientConfigs([folder])
    assert ROUTES[route](configs, "large").nodes[0].values["table"] == "large"
    with pytest.raises(ConfigError, match=r"a client cannot set Scale\.table"):
        ROUTES[route](configs, "/srv/other")


def test_a_client_cannot_read_a_path_back(folder):
    with pytest.raises(ConfigError, match="cannot refer") as caught:
        ClientConfigs([folder]).from_xml(building_on("site", "Scale.factor", "table@Scale"))
    assert "/srv" not in str(caught.value)


def test_the_operator_chooses_the_default(folder):
    configs = ClientConfigs([folder], default=folder.parent / "outside.xml")
    for pipeline in (configs.by_name("default.xml"), configs.from_xml("<configuration/>")):
        assert pipeline.nodes[0].values == {"factor": 9}


def test_a_config_builds_on_the_one_that_it_hides_but_not_on_itself(folder, tmp_path):
    (tmp_path / "site.xml").write_text(building_on("site", "factor", 4))
    (node,) = ClientConfigs([tmp_path, folder]).by_name("site").nodes
    assert node.values == {"table": "/srv/table", "factor": 4}
    with pytest.raises(ConfigError, match="builds on itself"):
        ClientConfigs([tmp_path]).by_name("site")
