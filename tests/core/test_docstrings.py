"""A field's help is the docstring under it."""

from pydantic import Field

from optmaint.core.fields import Data


def test_help_is_found_in_odd_layouts_and_is_inherited():
    class Pump(
        Data,
    ):
        flow: float
        """Litres a second,
        at full speed."""
        motto: str = """
class Pump: is only text here"""
        bare: int = 0
        stated: int = Field(0, description="By hand.")
        """Not this."""

        def method(self):
            """Nor this."""

        head: float = 0
        """Metres."""

    first = Pump

    class Pump(first):
        bare: int = 1
        """Now with help."""

    helps = {"flow": "Litres a second,\nat full speed.", "motto": None, "stated": "By hand.", "head": "Metres."}
    for cls, bare in ((first, None), (Pump, "Now with help.")):
        properties = cls.model_json_schema()["properties"]
        assert {name: item.get("description") for name, item in properties.items()} == helps | {"bare": bare}
