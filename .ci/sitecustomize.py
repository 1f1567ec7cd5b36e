"""For every process of the tests. Most are short, and would spend a tenth of their time collecting as they import."""

import gc

gc.set_threshold(50_000)
