id: polarlattice_layered_decoder
label: Layered Decoder
category: '[Polar Lattice]/Streams'
flags: [python]

parameters:
-   id: layers
    label: Layers
    dtype: raw
    default: variable_polarlattice_layers_0
    hide: part
-   id: length_tag
    label: Length Tag
    dtype: string
    default: '""'
    hide: ${ 'none' if length_tag else 'part' }
-   id: live
    label: Long Lists
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Always, When Idle]
    hide: ${ 'none' if live else 'part' }

inputs:
-   label: cells
    domain: stream
    dtype: complex
-   label: variance
    domain: stream
    dtype: float

outputs:
-   domain: stream
    dtype: byte

asserts:
- ${ isinstance(layers, polarlattice.Layers) }

templates:
    imports: from gnuradio import polarlattice
    make: polarlattice.layered_decoder(${layers}, length_tag=${length_tag}, live=${live})

documentation: |-
    Decodes the Layered Encoder's cells, trusting each one as far as its noise allows. It needs no MMSE Scaler.

    Input cells: equalised cells, y / h, as from the OFDM Cell Equaliser.

    Input variance: the noise power of each, N0 / |h|^2. Infinity or NaN erases the cell.

    Output: packed bytes, layers.group_bytes a group, including codewords that fail their CRC.

    Tags: groups begin at the polar_frame tags of the cells, or are counted from the first cell. If the code has a CRC, the first byte of each codeword carries crc_ok. Other tags move to the matching byte.

    Parameters:
      Layers: the ID of a Polar Lattice Layers block, the same as the encoder's.
      Length Tag: the name of a tagged stream's length tag, or empty. Groups then begin with each packet, cells behind its last whole group are dropped, and its tag counts bytes.
      Long Lists: when to retry a failed codeword with lists of up to 256 candidates. When Idle keeps up with a throttle or a radio, and counts the rest as skipped_frames. Always gives the same result on every run.

file_format: 1
