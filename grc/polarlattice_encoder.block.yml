id: polarlattice_encoder
label: Polar Lattice Encoder
category: '[Polar Lattice]/Streams'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: raw
    default: variable_polarlattice_code_0
    hide: part
-   id: type
    label: Output Type
    dtype: enum
    default: complex
    options: [complex, float]
    option_labels: [Complex, Float]
    hide: part
-   id: length_tag
    label: Length Tag
    dtype: string
    default: '""'
    hide: ${ 'none' if length_tag else 'part' }

inputs:
-   domain: stream
    dtype: byte

outputs:
-   domain: stream
    dtype: ${ type }

asserts:
- ${ isinstance(code, polarlattice.ShapedCode) }

templates:
    imports: from gnuradio import polarlattice
    make: polarlattice.encoder(${code}, dtype='${type}', length_tag=${length_tag})

documentation: |-
    Encodes bytes as shaped lattice points.

    Input: packed bytes, code.k / 8 per frame. A last partial frame is padded with zero bytes, with a warning.

    Output: samples of mean power 1, code.n floats or code.n / 2 complex samples per frame. The PAPR is about 10 dB, so scale them down before a radio, or use Packet TX.

    Tags: each frame starts with polar_frame, which holds its length in samples. Other tags move to the matching sample.

    Parameters:
      Code: the ID of a Polar Lattice Code block.
      Output Type: complex samples carry consecutive dimensions as I and Q.
      Length Tag: the name of a tagged stream's length tag, or empty. Each packet is padded to whole frames, and its tag then counts samples.
      Max Output Buffer (Advanced tab): the encoder buffers 1.5 million samples by default, for throughput. Ahead of a throttle or a radio, set this to 8192 to cut the latency, and set it to 4096 on the block that feeds the encoder.

file_format: 1
