// Two HackRFs with no hardware, in place of libhackrf 2022.09 and as its source behaves.
// Four USB transfers are in flight. Starting to send fills them all at once, with whatever the
// driver has then, and stopping cancels them. What the DAC plays goes to the file "dac".
#include <libhackrf/hackrf.h>
#include <pthread.h>

#include "bench.h"

enum { RADIOS = 2, TRANSFERS = 4, TRANSFER_BYTES = 262144, TRANSFER_SAMPLES = TRANSFER_BYTES / 2 };

struct hackrf_device {
  double rate;
  bool sends, has_thread;
  atomic_bool streaming;
  pthread_t usb_thread;
  hackrf_sample_block_cb_fn callback;
  void *context;
  uint8_t transfers[TRANSFERS][TRANSFER_BYTES];
};

static hackrf_device radios[RADIOS];

static void hand_to_driver(hackrf_device *radio, uint8_t *bytes) {
  hackrf_transfer transfer = {
      .device = radio,
      .buffer = bytes,
      .buffer_length = TRANSFER_BYTES,
      .valid_length = TRANSFER_BYTES,
      .rx_ctx = radio->context,
      .tx_ctx = radio->context,
  };
  if (radio->callback(&transfer) != 0) radio->streaming = false;
}

static void *serve_usb(void *argument) {
  hackrf_device *radio = argument;
  FILE *air = radio->sends ? bench_file("dac", "wb") : bench_file("antenna", "rb");
  double clock = seconds_now();
  for (unsigned turn = 0; radio->streaming; turn++) {
    uint8_t *bytes = radio->transfers[turn % TRANSFERS];
    double began = clock;
    convert(&clock, TRANSFER_SAMPLES, radio->rate, TRANSFERS, &radio->streaming);
    if (!radio->streaming || (turn == 8 && has_fault("unplugged"))) break;
    if (radio->sends) {
      event("dac_transfer_began", began);
      fwrite(bytes, 1, TRANSFER_BYTES, air);
      fflush(air);
    } else {
      digitise(air, (int8_t *)bytes, TRANSFER_BYTES);
    }
    hand_to_driver(radio, bytes);
  }
  radio->streaming = false;
  if (air) fclose(air);
  return NULL;
}

static int start(hackrf_device *radio, bool sends, hackrf_sample_block_cb_fn call, void *context) {
  stick_if("stuck_start");
  if (radio->has_thread || has_fault("busy")) return HACKRF_ERROR_BUSY;
  radio->sends = sends, radio->callback = call, radio->context = context;
  radio->streaming = radio->has_thread = true;
  for (int i = 0; sends && i < TRANSFERS; i++) hand_to_driver(radio, radio->transfers[i]);
  pthread_create(&radio->usb_thread, NULL, serve_usb, radio);
  return event("start", seconds_now());
}

static int stop(hackrf_device *radio) {
  stick_if("stuck_stop");
  if (!radio->has_thread) return HACKRF_ERROR_OTHER;
  radio->streaming = radio->has_thread = false;
  pthread_join(radio->usb_thread, NULL);
  return event("stop", seconds_now());
}

int hackrf_start_rx(hackrf_device *radio, hackrf_sample_block_cb_fn callback, void *context) {
  return start(radio, false, callback, context);
}
int hackrf_start_tx(hackrf_device *radio, hackrf_sample_block_cb_fn callback, void *context) {
  return start(radio, true, callback, context);
}
int hackrf_stop_rx(hackrf_device *radio) { return stop(radio); }
int hackrf_stop_tx(hackrf_device *radio) { return stop(radio); }
int hackrf_is_streaming(hackrf_device *radio) {
  return radio->streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED;
}

// Finding and opening. Their serial numbers end in 1 and 2.

int hackrf_init(void) { return HACKRF_SUCCESS; }
int hackrf_exit(void) { return HACKRF_SUCCESS; }
hackrf_device_list_t *hackrf_device_list(void) {
  hackrf_device_list_t *list = calloc(1, sizeof *list);
  list->devicecount = RADIOS;
  return list;
}
void hackrf_device_list_free(hackrf_device_list_t *list) { free(list); }
int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **radio) {
  *radio = &radios[index];
  return HACKRF_SUCCESS;
}
int hackrf_open_by_serial(const char *const serial, hackrf_device **radio) {
  stick_if("stuck_open");
  *radio = &radios[serial[strlen(serial) - 1] == '2'];
  (*radio)->rate = 10e6;
  return event("open", *radio - radios + 1);
}
int hackrf_close(hackrf_device *radio) {
  if (radio->rate) stick_if("stuck_close");  // a search opens and closes it too
  return radio->rate ? event("close", radio - radios + 1) : HACKRF_SUCCESS;
}
int hackrf_board_partid_serialno_read(hackrf_device *radio, read_partid_serialno_t *numbers) {
  *numbers = (read_partid_serialno_t){.serial_no = {0, 0, 0, radio - radios + 1}};
  return HACKRF_SUCCESS;
}
int hackrf_board_id_read(hackrf_device *radio, uint8_t *board) {
  *board = 2;  // a HackRF One
  return HACKRF_SUCCESS;
}
int hackrf_version_string_read(hackrf_device *radio, char *version, uint8_t length) {
  snprintf(version, length, "simulated");
  return HACKRF_SUCCESS;
}
int hackrf_si5351c_read(hackrf_device *radio, uint16_t number, uint16_t *value) {
  *value = 0x51;  // its own crystal
  return HACKRF_SUCCESS;
}

// Settings. Only the sample rate changes what it does.

int hackrf_set_sample_rate(hackrf_device *radio, const double rate) {
  const char *ppm = getenv("SIMULATED_CRYSTAL_PPM");
  radio->rate = rate * (1 + (ppm ? atof(ppm) : 0) / 1e6);
  return event("sample_rate", rate);
}
#define SETTING(name, type) \
  int hackrf_set_##name(hackrf_device *radio, type value) { return event(#name, value); }
SETTING(freq, const uint64_t)
SETTING(baseband_filter_bandwidth, const uint32_t)
SETTING(amp_enable, const uint8_t)
SETTING(antenna_enable, const uint8_t)
SETTING(lna_gain, uint32_t)
SETTING(vga_gain, uint32_t)
SETTING(txvga_gain, uint32_t)
