import time

import awgn_link
import every_parameter
import pmt

link = awgn_link.awgn_link(frames=50, snr_db=15)
link.run()
assert (link.errors.frames, link.errors.frame_errors) == (50, 0)

every = every_parameter.every_parameter()
assert (every.preset.k, every.by_rate.k, every.by_snr.shaping) == (192, 384, "gaussian")
assert every.margin_db == every.by_rate.snr_db + 5 and every.frame_bytes == every.by_snr.k // 8
assert (every.polar.partition, every.polar.list_size, every.barnes_wall.n) == ("Z2", 2, 16)
every.start()
stores = every.pdus, every.symbols, every.stats
while not (all(s.num_messages() for s in stores) and every.found.data()):
    time.sleep(0.01)
while len(every.fer.data()) < 4:
    time.sleep(0.01)
every.stop()
every.wait()
assert list(every.fer.data()) == [0] * 4 and list(every.found.data()) == list(range(64))
assert pmt.u8vector_elements(pmt.cdr(every.pdus.get_message(0))) == [1, 2, 3]
