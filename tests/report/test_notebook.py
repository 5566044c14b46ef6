import nbformat
from nbclient import NotebookClient


def test_summaries_and_plots_show_in_a_real_notebook(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    sources = [
        "%matplotlib inline\nimport lpstat; res = lpstat.fit(lpstat.datasets.load('polonium'))",
        "res.summary()",
        "res.plot('rootogram');",
        "lpstat.core.progress._DELAY = 0; res.test(n_resamples=11_000);",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
    NotebookClient(notebook, timeout=120).execute()
    _, summary, plot, bar = (cell.outputs for cell in notebook.cells)
    assert "<table>" in summary[0].data["text/html"]
    assert "No clear evidence" in summary[0].data["text/plain"]
    assert any("image/png" in output.get("data", {}) for output in plot)
    assert "/11000" in "".join(output.text for output in bar)
