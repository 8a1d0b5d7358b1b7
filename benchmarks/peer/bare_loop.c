/* The floor: a status read's system calls, and nothing else. Arguments: DEV BUSES SELECTS INTERVAL. */
#include <err.h>
#include <fcntl.h>
#include <linux/gpio.h>
#include <linux/spi/spidev.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define CHECK(call) do { if ((call) < 0) err(1, #call); } while (0)

struct bus { int spi, lines; };

static struct bus open_bus(const char *dev, int number, int selects) {
  char path[4096];
  struct gpio_v2_line_request request = {.num_lines = selects, .config.flags = GPIO_V2_LINE_FLAG_OUTPUT};
  uint32_t hz = 1000000;
  int chip, spi;
  for (int line = 0; line < selects; line++) request.offsets[line] = line;
  snprintf(path, sizeof path, "%s/gpiochip%d", dev, number);
  CHECK(chip = open(path, O_RDWR));
  CHECK(ioctl(chip, GPIO_V2_GET_LINE_IOCTL, &request));
  snprintf(path, sizeof path, "%s/spidev%d.0", dev, number);
  CHECK(spi = open(path, O_RDWR));
  CHECK(ioctl(spi, SPI_IOC_WR_MAX_SPEED_HZ, &hz));
  return (struct bus){spi, request.fd};
}

static void read_status(struct bus bus, int select) {
  uint8_t write_mode = SPI_3WIRE | SPI_MODE_0, read_mode = SPI_3WIRE | SPI_MODE_1, byte = 0x81;
  struct gpio_v2_line_values high = {.bits = 1ULL << select, .mask = 1ULL << select}, low = {.mask = high.mask};
  CHECK(ioctl(bus.spi, SPI_IOC_WR_MODE, &write_mode));
  CHECK(ioctl(bus.lines, GPIO_V2_LINE_SET_VALUES_IOCTL, &high));
  CHECK(write(bus.spi, &byte, 1));
  CHECK(ioctl(bus.spi, SPI_IOC_WR_MODE, &read_mode));
  CHECK(read(bus.spi, &byte, 1));
  CHECK(ioctl(bus.lines, GPIO_V2_LINE_SET_VALUES_IOCTL, &low));
}

int main(int argc, char **argv) {
  if (argc != 5) errx(2, "arguments: DEV BUSES SELECTS INTERVAL");
  int count = atoi(argv[2]), selects = atoi(argv[3]);
  long interval = atof(argv[4]) * 1e9;
  struct bus buses[count];
  struct timespec due;
  for (int number = 0; number < count; number++) buses[number] = open_bus(argv[1], number, selects);
  clock_gettime(CLOCK_MONOTONIC, &due);
  for (;;) {
    for (int number = 0; number < count; number++)
      for (int select = 0; select < selects; select++) read_status(buses[number], select);
    due.tv_sec += (due.tv_nsec + interval) / 1000000000;
    due.tv_nsec = (due.tv_nsec + interval) % 1000000000;
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
  }
}
