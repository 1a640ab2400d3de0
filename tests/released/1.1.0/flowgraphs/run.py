import ofdm_packets
import pmt

flowgraph = ofdm_packets.ofdm_packets()
flowgraph.run()
payloads = [pmt.u8vector_elements(pmt.cdr(flowgraph.pdus.get_message(i))) for i in range(2)]
assert payloads == [list(range(100)), list(range(100, 200))]
assert flowgraph.rx.counts()["good"] == 2
