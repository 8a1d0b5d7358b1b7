// SPDX-License-Identifier: MIT
/*
 * A rack for a kernel that has no hardware: a GPIO chip and an I2C adapter, with chips modelled on their wires.
 * Everything between these and the daemon is the kernel's own: spi-gpio, spidev, the GPIO character device,
 * pca953x, pca954x and i2c-dev.
 *
 *   spidev0.0, 3-wire   gate on line 8; dock on line 5 of a PCA9554 at 0x20
 *   spidev1.0, 4-wire   cam-5 and cam-200 behind a decoder: address on lines 16 to 23, enable on 24
 *   i2c-1               a PCA9548 at 0x70; lobby and lift, both at 0x1C, on its channels 0 and 1
 *
 * Each chip's registers, and its count of writes, are files in /sys/kernel/debug/rack/<chip>/.
 */
#include <linux/debugfs.h>
#include <linux/gpio/driver.h>
#include <linux/gpio/machine.h>
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/spi/spi.h>
#include <linux/spi/spi_gpio.h>

enum { SCK, MOSI, MISO, UNUSED_CS, LINES_PER_BUS }; /* bus 0 has lines 0 to 3, and bus 1 has 4 to 7 */
enum { BUSES = 2, GATE_LINE = 8, DECODER_ADDRESS = 16, DECODER_ENABLE = 24, LINES = 32, DOCK_LINE = 5 };
enum { MODEM_ADDRESS = 0x1c, EXPANDER_ADDRESS = 0x20, MUX_ADDRESS = 0x70 };
enum { EXPANDER_OUTPUT = 1, EXPANDER_DIRECTION = 3 };
enum { GATE, DOCK, CAM_5, CAM_200, EQUALIZERS, LOBBY = EQUALIZERS, LIFT, EXPANDER, CHIPS };
enum { REGISTERS = 128, READ_FLAG = 0x80 };

struct chip {
	const char *name;
	int bus;
	u8 reg[REGISTERS], pointer, shift;
	u32 writes, clocks;
	bool selected, sd;
};

#define LOCKED_EQUALIZER { [0x00] = 0x31, [0x01] = 0x2f, [0x03] = 0x20 }
#define LINKED_TW3811 { [0x00] = 0x80, [0x01] = 0x62, [0x14] = 0x04, [0x44] = 0x38 }

static struct chip chips[CHIPS] = {
	[GATE] = { "gate", 0, LOCKED_EQUALIZER },
	[DOCK] = { "dock", 0, LOCKED_EQUALIZER },
	[CAM_5] = { "cam-5", 1, LOCKED_EQUALIZER },
	[CAM_200] = { "cam-200", 1, LOCKED_EQUALIZER },
	[LOBBY] = { "lobby", .reg = LINKED_TW3811 },
	[LIFT] = { "lift", .reg = LINKED_TW3811 },
	[EXPANDER] = { "expander", .reg = { [EXPANDER_OUTPUT] = 0xff, [EXPANDER_DIRECTION] = 0xff } },
};
static u32 levels, outputs, bad_frames, stray_selects;
static u8 mux_channels;
static DEFINE_SPINLOCK(lock);

/* Every line has a pull-down. */
static bool is_high(int line)
{
	return levels & outputs & BIT(line);
}

static void set_selected(struct chip *chip, bool selected)
{
	if (selected == chip->selected)
		return;
	bad_frames += !selected && chip->clocks != 16;
	chip->selected = selected;
	chip->clocks = chip->sd = 0;
}

static void update_selects(void)
{
	const u8 *expander = chips[EXPANDER].reg;
	int decoded = is_high(DECODER_ENABLE) ? (u8)((levels & outputs) >> DECODER_ADDRESS) : -1;

	stray_selects += decoded != -1 && decoded != 5 && decoded != 200;
	set_selected(&chips[GATE], is_high(GATE_LINE));
	set_selected(&chips[DOCK], expander[EXPANDER_OUTPUT] & ~expander[EXPANDER_DIRECTION] & BIT(DOCK_LINE));
	set_selected(&chips[CAM_5], decoded == 5);
	set_selected(&chips[CAM_200], decoded == 200);
}

/* Read data is valid only from the falling edge, so a host that stays in SPI mode 0 reads it one bit late. */
static void clock_equalizer(struct chip *chip, bool rising, bool data)
{
	if (!rising) {
		if (chip->pointer & READ_FLAG && chip->clocks > 8 && chip->clocks <= 16)
			chip->sd = chip->reg[chip->pointer & ~READ_FLAG] & BIT(16 - chip->clocks);
		return;
	}
	chip->shift = chip->shift << 1 | data;
	if (++chip->clocks == 8)
		chip->pointer = chip->shift;
	if (chip->clocks == 16 && !(chip->pointer & READ_FLAG)) {
		chip->reg[chip->pointer] = chip->shift;
		chip->writes++;
	}
}

static void set_line(struct gpio_chip *gpio, unsigned int line, int value)
{
	guard(spinlock)(&lock);
	bool was_high = is_high(line);

	levels = value ? levels | BIT(line) : levels & ~BIT(line);
	outputs |= BIT(line);
	if (was_high == is_high(line))
		return;
	if (line >= BUSES * LINES_PER_BUS)
		update_selects();
	for (struct chip *chip = chips; chip < chips + EQUALIZERS; chip++)
		if (chip->selected && line == chip->bus * LINES_PER_BUS + SCK)
			clock_equalizer(chip, value, is_high(chip->bus * LINES_PER_BUS + MOSI));
}

/* Bus 0's data comes back on MOSI, once the host has let go of it, and bus 1's on MISO. */
static int get_line(struct gpio_chip *gpio, unsigned int line)
{
	guard(spinlock)(&lock);

	if (outputs & BIT(line))
		return is_high(line);
	for (struct chip *chip = chips; chip < chips + EQUALIZERS; chip++)
		if (chip->selected && line == (chip->bus ? LINES_PER_BUS + MISO : MOSI))
			return chip->sd;
	return 0;
}

static int make_output(struct gpio_chip *gpio, unsigned int line, int value)
{
	set_line(gpio, line, value);
	return 0;
}

static int make_input(struct gpio_chip *gpio, unsigned int line)
{
	guard(spinlock)(&lock);

	outputs &= ~BIT(line);
	update_selects();
	return 0;
}

static struct gpio_chip gpio = {
	.label = "rack",
	.owner = THIS_MODULE,
	.base = -1,
	.ngpio = LINES,
	.get = get_line,
	.set = set_line,
	.direction_input = make_input,
	.direction_output = make_output,
};

static struct chip *addressed(u16 address)
{
	if (address == EXPANDER_ADDRESS)
		return &chips[EXPANDER];
	if (address == MODEM_ADDRESS && (mux_channels == BIT(0) || mux_channels == BIT(1)))
		return &chips[LOBBY + __ffs(mux_channels)];
	return NULL;
}

static int transfer(struct i2c_adapter *adapter, struct i2c_msg *messages, int count)
{
	guard(spinlock)(&lock);

	for (struct i2c_msg *message = messages; message < messages + count; message++) {
		struct chip *chip = addressed(message->addr);
		bool is_read = message->flags & I2C_M_RD;

		if (message->len < 1 || message->len > 2 - is_read) {
			bad_frames++;
			return -EOPNOTSUPP;
		}
		if (message->addr == MUX_ADDRESS) {
			mux_channels = message->buf[0] = is_read ? mux_channels : message->buf[0];
		} else if (!chip) {
			return -ENXIO;
		} else if (is_read) {
			message->buf[0] = chip->reg[chip->pointer];
		} else {
			chip->pointer = message->buf[0] % REGISTERS;
			if (message->len == 2) {
				chip->reg[chip->pointer] = message->buf[1];
				chip->writes++;
				update_selects();
			}
		}
	}
	return count;
}

static u32 functionality(struct i2c_adapter *adapter)
{
	return I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL;
}

static const struct i2c_algorithm algorithm = { .master_xfer = transfer, .functionality = functionality };
static struct i2c_adapter adapter = { .name = "rack", .owner = THIS_MODULE, .nr = 1, .algo = &algorithm };

#define SPI_LINES(bus) { .dev_id = "spi_gpio." #bus, .table = { \
	GPIO_LOOKUP("rack", bus * LINES_PER_BUS + SCK, "sck", GPIO_ACTIVE_HIGH), \
	GPIO_LOOKUP("rack", bus * LINES_PER_BUS + MOSI, "mosi", GPIO_ACTIVE_HIGH), \
	GPIO_LOOKUP("rack", bus * LINES_PER_BUS + MISO, "miso", GPIO_ACTIVE_HIGH), \
	GPIO_LOOKUP("rack", bus * LINES_PER_BUS + UNUSED_CS, "cs", GPIO_ACTIVE_HIGH), {} } }

static struct gpiod_lookup_table bus0_lines = SPI_LINES(0), bus1_lines = SPI_LINES(1);

static int is_controller(struct device *device, void *unused)
{
	return device->class && !strcmp(device->class->name, "spi_master");
}

/* spi-gpio must be loaded already. spidev binds only to the parts on its list, such as the DH2228FV. */
static int add_spi_bus(int bus, struct gpiod_lookup_table *lines)
{
	struct spi_gpio_platform_data data = { .num_chipselect = 1 };
	struct spi_board_info spidev = { .modalias = "dh2228fv", .max_speed_hz = 125000000 };
	struct platform_device *host;
	struct device *controller;

	gpiod_add_lookup_table(lines);
	host = platform_device_register_data(NULL, "spi_gpio", bus, &data, sizeof(data));
	controller = IS_ERR(host) ? NULL : device_find_child(&host->dev, NULL, is_controller);
	return controller && spi_new_device(container_of(controller, struct spi_controller, dev), &spidev) ? 0 : -ENODEV;
}

static void add_debug_files(void)
{
	struct dentry *root = debugfs_create_dir("rack", NULL);
	char name[8];

	debugfs_create_u32("bad_frames", 0400, root, &bad_frames);
	debugfs_create_u32("stray_selects", 0400, root, &stray_selects);
	for (struct chip *chip = chips; chip < chips + CHIPS; chip++) {
		struct dentry *folder = debugfs_create_dir(chip->name, root);

		debugfs_create_u32("writes", 0400, folder, &chip->writes);
		for (int address = 0; address < REGISTERS; address++) {
			snprintf(name, sizeof(name), "0x%02x", address);
			debugfs_create_x8(name, 0600, folder, &chip->reg[address]);
		}
	}
}

/* It is never unloaded. */
static int __init rack_init(void)
{
	add_debug_files();
	return gpiochip_add_data(&gpio, NULL) ?: add_spi_bus(0, &bus0_lines) ?: add_spi_bus(1, &bus1_lines) ?:
	       i2c_add_numbered_adapter(&adapter);
}
module_init(rack_init);

MODULE_DESCRIPTION("Modelled equalizers and modems for headend's tests");
MODULE_LICENSE("Dual MIT/GPL");
