// An RTL-SDR with no hardware, in place of librtlsdr and as its source behaves. A cancel acts only
// on a reader that is already running: an earlier one is lost, and the reader then runs for ever.
#include <errno.h>
#include <rtl-sdr.h>

#include "bench.h"

enum { DEFAULT_TRANSFERS = 15, DEFAULT_TRANSFER_BYTES = 16 * 32 * 512 };
enum { READER_DELAY_MICROSECONDS = 50000 };  // so that the race with a cancel is always lost

struct rtlsdr_dev {
  uint32_t sample_rate, center_freq;
  int freq_correction, tuner_gain;
  atomic_bool reading;
};

static rtlsdr_dev_t dongle;

int rtlsdr_read_async(rtlsdr_dev_t *radio, rtlsdr_read_async_cb_t callback, void *context,
                      uint32_t transfers, uint32_t size) {
  usleep(READER_DELAY_MICROSECONDS);
  if (atomic_exchange(&radio->reading, true)) return -2;
  if (!transfers) transfers = DEFAULT_TRANSFERS;
  if (!size || size % 512) size = DEFAULT_TRANSFER_BYTES;
  FILE *antenna = bench_file("antenna", "rb");
  unsigned char *bytes = malloc(size);
  double clock = seconds_now();
  event("start", clock);
  for (unsigned turn = 0;; turn++) {
    convert(&clock, size / 2, radio->sample_rate, transfers, &radio->reading);
    if (!radio->reading) break;
    digitise(antenna, (int8_t *)bytes, size);
    for (uint32_t i = 0; i < size; i++) bytes[i] ^= 0x80;  // offset binary
    // Far more at once than the driver has room for.
    for (int i = turn == 2 && has_fault("overflow") ? 200 : 1; i--;) callback(bytes, size, context);
  }
  free(bytes);
  if (antenna) fclose(antenna);
  return event("stop", seconds_now());
}

int rtlsdr_cancel_async(rtlsdr_dev_t *radio) {
  return atomic_exchange(&radio->reading, false) ? 0 : -2;
}
int rtlsdr_reset_buffer(rtlsdr_dev_t *radio) { return 0; }

// Finding and opening.

uint32_t rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(uint32_t index) { return "Simulated RTL2832U"; }
int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
  strcpy(maker, "Simulated"), strcpy(product, "RTL2832U"), strcpy(serial, "00000001");
  return 0;
}
int rtlsdr_get_index_by_serial(const char *serial) { return strcmp(serial, "00000001") ? -3 : 0; }
int rtlsdr_open(rtlsdr_dev_t **radio, uint32_t index) {
  *radio = &dongle;
  return 0;
}
int rtlsdr_close(rtlsdr_dev_t *radio) {
  while (radio->reading) usleep(1000);
  return 0;
}
enum rtlsdr_tuner rtlsdr_get_tuner_type(rtlsdr_dev_t *radio) { return RTLSDR_TUNER_R820T; }
int rtlsdr_get_tuner_gains(rtlsdr_dev_t *radio, int *tenths_of_db) {
  static const int some[] = {0, 87, 197, 297, 402, 496};
  if (tenths_of_db) memcpy(tenths_of_db, some, sizeof some);
  return sizeof some / sizeof *some;
}

// Settings. Only the sample rate changes what it does.

int rtlsdr_set_sample_rate(rtlsdr_dev_t *radio, uint32_t rate) {
  bool resampler_can = (225000 < rate && rate <= 300000) || (900000 < rate && rate <= 3200000);
  return resampler_can ? event("sample_rate", radio->sample_rate = rate) : -EINVAL;
}
uint32_t rtlsdr_get_sample_rate(rtlsdr_dev_t *radio) { return radio->sample_rate; }

#define SETTING(name, type) \
  int rtlsdr_set_##name(rtlsdr_dev_t *radio, type value) { return event(#name, value); }
#define KEPT_SETTING(name, type)                                        \
  type rtlsdr_get_##name(rtlsdr_dev_t *radio) { return radio->name; }   \
  int rtlsdr_set_##name(rtlsdr_dev_t *radio, type value) { return event(#name, radio->name = value); }
KEPT_SETTING(center_freq, uint32_t)
KEPT_SETTING(freq_correction, int)
KEPT_SETTING(tuner_gain, int)
SETTING(tuner_gain_mode, int)
SETTING(tuner_bandwidth, uint32_t)
SETTING(agc_mode, int)
SETTING(bias_tee, int)
SETTING(direct_sampling, int)
SETTING(offset_tuning, int)
SETTING(testmode, int)
int rtlsdr_set_tuner_if_gain(rtlsdr_dev_t *radio, int stage, int gain) { return 0; }
