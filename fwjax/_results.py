"""What every result has."""

import html

from ._pandas import pd


class Tabular:
    """Shows a result as its summary, and in a notebook also as the head of its table."""

    def summary(self) -> str:
        raise NotImplementedError

    def to_dataframe(self) -> "pd.DataFrame":
        raise NotImplementedError

    def _preview(self) -> "pd.DataFrame":
        return self.to_dataframe()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>{self._preview().to_html(max_rows=6, index=False)}"
