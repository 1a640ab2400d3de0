// What the simulated radios share. tests/simulated_usb.py sets the environment and reads the files.
#pragma once
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static inline double seconds_now(void) {
  struct timespec clock;
  clock_gettime(CLOCK_MONOTONIC, &clock);
  return clock.tv_sec + clock.tv_nsec / 1e9;
}

static inline FILE *bench_file(const char *name, const char *mode) {
  char path[4096];
  snprintf(path, sizeof path, "%s/%s", getenv("SIMULATED_FOLDER"), name);
  return fopen(path, mode);
}

// Appends a line to the file "events", and returns the libraries' code for success.
static inline int event(const char *name, double value) {
  FILE *events = bench_file("events", "a");
  fprintf(events, "%s %.6f\n", name, value);
  return fclose(events);
}

static inline bool has_fault(const char *name) {
  const char *fault = getenv("SIMULATED_FAULT");
  return fault && !strcmp(fault, name);
}

// A USB control transfer has no timeout in libhackrf, and a signal does not end its wait.
static inline void stick_if(const char *fault) {
  if (!has_fault(fault)) return;
  event("stuck", seconds_now());
  for (;;) pause();
}

// Waits while a converter works through `samples` that began at *clock, and moves *clock to their
// end. A host that is late by more than the transfers in flight has let the converter stand still.
static inline void convert(double *clock, double samples, double rate, int in_flight,
                           atomic_bool *running) {
  *clock += samples / rate;
  while (*running && seconds_now() < *clock) usleep(1000);
  double stood_still = seconds_now() - *clock - (in_flight - 1) * samples / rate;
  if (stood_still > 0) *clock += stood_still;
}

// Signed 8-bit I and Q from the file "antenna", and after its end the converter's own noise.
static inline void digitise(FILE *antenna, int8_t *values, size_t count) {
  uint32_t noise = rand() | 1;
  for (size_t i = antenna ? fread(values, 1, count, antenna) : 0; i < count; i++) {
    noise ^= noise << 13, noise ^= noise >> 17, noise ^= noise << 5;
    values[i] = (noise & 1) - (noise >> 1 & 1);
  }
}
