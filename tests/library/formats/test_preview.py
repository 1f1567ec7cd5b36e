from siglasso.formats.options import ReaderOptions
from siglasso.formats.preview import preview_of
from siglasso.formats.reader import read_file


def test_the_warning_about_paging_is_the_last_since_the_pages_leave_that_one_out():
    rows = b"patient_id,time,haemoglobin\np,0,7\np,0,11\np,1,<5\np,2,9\n"
    readings = read_file(rows, ReaderOptions())
    whole = preview_of(readings, 100, 0).warnings
    *others, last = preview_of(readings, 1, 0).warnings
    assert (others, len(whole)) == (whole, 2)
    assert last == "1 of 3 readings are shown. Page with `limit` and `offset`."
