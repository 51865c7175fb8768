"""Print the seconds that some realisations take, for each (study, method, count) in a JSON list.

It is run as a script under each release, and so uses only the public interface.
"""

import json
import sys
import time

import cellpop

if __name__ == "__main__":
    for study, method, count in json.loads(sys.argv[1]):
        model, start = cellpop.load_study(study).model(), time.perf_counter()
        for realisation in range(count):
            cellpop.simulate(model, method, realisation=realisation)
        print(time.perf_counter() - start)
