id: polarlattice_cell_equaliser
label: OFDM Cell Equaliser
category: '[Polar Lattice]/Streams'
flags: [python]

parameters:
-   id: fft_len
    label: FFT Length
    dtype: int
    default: '64'
-   id: occupied_carriers
    label: Occupied Carriers
    dtype: raw
    default: ([k for k in range(-26, 27) if abs(k) not in (0, 7, 21)],)
    hide: part
-   id: pilot_carriers
    label: Pilot Carriers
    dtype: raw
    default: ((-21, -7, 7, 21),)
    hide: part
-   id: pilot_symbols
    label: Pilot Symbols
    dtype: raw
    default: ((1, 1, 1, -1),)
    hide: part
-   id: symbols_skipped
    label: Symbols Skipped
    dtype: int
    default: '0'
    hide: part
-   id: frame_tag
    label: Frame Tag
    dtype: string
    default: '"frame_len"'
    hide: part
-   id: length_tag
    label: Length Tag
    dtype: string
    default: '"packet_len"'

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ fft_len }

outputs:
-   label: cells
    domain: stream
    dtype: complex
-   label: variance
    domain: stream
    dtype: float

asserts:
- ${ 4 <= fft_len <= 65536 }
- ${ symbols_skipped >= 0 }
- ${ len(frame_tag) > 0 and len(length_tag) > 0 }

templates:
    imports: from gnuradio import polarlattice
    make: polarlattice.cell_equaliser(${fft_len}, ${occupied_carriers}, ${pilot_carriers}, ${pilot_symbols}, ${symbols_skipped}, ${frame_tag}, ${length_tag})

documentation: |-
    Takes the place of gr-digital's OFDM Frame Equalizer and OFDM Serializer for a payload, ahead of the Layered Decoder. It slices nothing. The pilots give it each symbol's phase and the noise; apart from that phase, the channel must hold still for a frame.

    Input: the payload's spectra, from a forward FFT with Shift on. A frame begins with the Frame Tag, and with ofdm_sync_chan_taps and ofdm_sync_carr_offset from OFDM Channel Estimation.

    Output cells: the data cells over their gains, y / h.

    Output variance: the noise power of each, N0 / |h|^2.

    Parameters:
      FFT Length, Occupied Carriers, Pilot Carriers, Pilot Symbols: as on the OFDM Carrier Allocator. Each symbol needs two pilots or more.
      Symbols Skipped: the header's symbols, which came before the payload.
      Frame Tag: the name of the tag that counts the frame's symbols.
      Length Tag: the name of the tag that counts the cells on both outputs. If the input has it too, as from the header, only that many are kept.

file_format: 1
