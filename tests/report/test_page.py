"""A page's two renderings."""

from gdn.report.page import Page, Section


def test_text_stays_text_and_only_the_chosen_table_is_printed(tmp_path, capsys):
    sections = [
        Section(title="Details", table=[["detail", "value"], ["<b>", 1]]),
        Section(title="Scores", table=[["field", "score"], ["<script>", 0.12345]], printed=True),
    ]
    Page(title="<i>", verdict="Use with care.", good=False, sections=sections).write(tmp_path)
    html, printed = (tmp_path / "report.html").read_text(), capsys.readouterr().out
    assert "&lt;script&gt;" in html and not any(tag in html for tag in ("<script>", "<b>", "<i>"))
    assert '<p class="verdict">Use with care.' in html
    assert "<script>  0.123" in printed and "detail" not in printed
