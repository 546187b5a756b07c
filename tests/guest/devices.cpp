// The headers from C++, and the devices through them.
#include <vpil_fifo.h>

#include <string>

#include "support.h"

static std::string greeting = std::string("uart, from a ") + "constructor";
static int slots[2];
static vpil_fifo_t fifo = VPIL_FIFO_INITIALIZER(slots);
static volatile uint32_t letter;

VPIL_INTERRUPT(VPIL_MAILBOX_IRQ) { letter = VPIL_MAILBOX->core[vpil_core()].data; }

int main()
{
    uint64_t before = vpil_cycles();
    idle(1000);
    CHECK(vpil_cycles() - before >= 1000);

    vpil_irq_set_priority(VPIL_TIMER_IRQ, 0x40);
    vpil_irq_set_priority(VPIL_MAILBOX_IRQ, 0xC0);
    CHECK(*reinterpret_cast<volatile uint32_t *>(0xE000E410) == 0x00C04000);

    vpil_irq_enable(VPIL_MAILBOX_IRQ);
    vpil_irq_disable(VPIL_MAILBOX_IRQ);
    VPIL_MAILBOX->core[0].data = 42;
    CHECK((VPIL_MAILBOX->core[0].status & VPIL_MAILBOX_STATUS_COUNT) == 1 && letter == 0);
    vpil_irq_enable(VPIL_MAILBOX_IRQ);
    while (letter != 42) {}

    CHECK(vpil_try_lock(0) && !vpil_try_lock(0));
    vpil_unlock(0);

    int sent = '\n', received;
    vpil_fifo_put(&fifo, &sent);
    vpil_fifo_get(&fifo, &received);
    for (char character : greeting + static_cast<char>(received))
        vpil_uart_put(character);
}
