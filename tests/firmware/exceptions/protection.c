/* Privilege and the MPU. */
#include "cases.h"

static void regain_privilege(struct entry *entry) {
    report(entry);
    SHOW(MRS(control));
    SHOW(MRS(primask));
    SHOW(MRS(psp));
    MSR(control, 0);
}

static void try_special_registers(void) {
    SHOW(MRS(control));
    MSR(control, SPSEL);
    MSR(primask, 1);
    MSR(psp, SCRATCH);
    ASM("cpsid i");
#if V7M
    ASM("cpsid f");
    MSR(basepri, 0x10);
#endif
    SHOW(MRS(control));
    SHOW(MRS(msp));
    SHOW(MRS(psp));
    handler = regain_privilege;
    ASM("svc 0");
    SHOW(MRS(control));
#if V7M
    SHOW(MRS(faultmask));
    SHOW(MRS(basepri));
#endif
}

CASE(special_registers_need_privilege) { run_thread(try_special_registers, PROCESS_STACK, NPRIV); }

static void read_masks(void) {
#if V7M
    SHOW(MRS(basepri));
#endif
    SHOW(MRS(primask));
}

CASE(masks_read_as_zero_without_privilege) {
#if V7M
    MSR(basepri, 0x80);
#endif
    ASM("cpsid i");
    run_thread(read_masks, PROCESS_STACK, NPRIV);
}

static void read_system_registers(void) {
    handler = skip_instruction;
    load((uint32_t)&CPUID);
    load((uint32_t)&SYST_CVR);
    store((uint32_t)&ISER, 1);
    SHOW(taken);
}

CASE(system_registers_need_privilege) {
    enable_faults();
    run_thread(read_system_registers, PROCESS_STACK, NPRIV);
}

static void fetch_from(uint32_t address) {
    enable_faults();
    call(address);
}

CASE(peripherals_are_not_executable) { fetch_from(0x40000001); }
CASE(devices_are_not_executable) { fetch_from(0xA0000001); }
CASE(system_space_is_not_executable) { fetch_from(0xE000E001); }
CASE(exc_return_is_an_ordinary_address_in_thread_mode) { fetch_from(0xFFFFFFF9); }

static void count_and_skip(struct entry *entry) {
    if (entry->number == SV_CALL)
        MSR(control, 0);
    else if (entry->frame[FRAME_PC] >= SCRATCH)
        entry->frame[FRAME_PC] = entry->frame[FRAME_LR] & ~1u;
    else
        entry->frame[FRAME_PC] += 2;
}

/* Tries to read, write and execute at `address`, and sets bits 2, 1 and 0 for what is allowed. */
static uint32_t rights(uint32_t address, uint32_t control) {
    const uint32_t bx_lr = 0x47704770, mpu_control = MPU_CTRL;
    MPU_CTRL = 0;
    settle();
    WORD(address) = bx_lr;
    MPU_CTRL = mpu_control;
    settle();
    handler = count_and_skip;

    MSR(control, control);
    uint32_t before = taken;
    load(address);
    uint32_t after_load = taken;
    store(address, bx_lr);
    uint32_t after_store = taken;
    call(address + 1);
    uint32_t after_call = taken;
    ASM("svc 0");
    return (after_load == before) << 2 | (after_store == after_load) << 1 |
           (after_call == after_store);
}

CASE(each_access_permission) {
    enable_faults();
    enable_mpu(0);
    for (uint32_t access = 0; access < 8; access++) {
        if (access == 4)
            continue;
        for (uint32_t never = 0; never < 2; never++) {
            set_region(2, SCRATCH, 10, access, never ? RASR_XN : 0);
            show("privileged", rights(SCRATCH, 0));
            show("unprivileged", rights(SCRATCH, NPRIV));
        }
    }
}

/* One bit for each of 32 places `step` bytes apart: whether it can be read. */
static uint32_t readable(uint32_t start, uint32_t step) {
    uint32_t map = 0;
    handler = count_and_skip;
    for (uint32_t place = 0; place < 32; place++) {
        /* Empties QEMU's TLB, which would extend a disabled subregion to its whole page. */
        MPU_CTRL = MPU_CTRL;
        settle();
        uint32_t before = taken;
        load(start + place * step);
        map |= (uint32_t)(taken == before) << place;
    }
    return map;
}

CASE(each_region_size) {
    enable_mpu(0);
    for (uint32_t size_log2 = V7M ? 5 : 8; size_log2 <= 11; size_log2++) {
        set_region(2, SCRATCH + 0x800, size_log2, NO_ACCESS, 0);
        SHOW(readable(SCRATCH + 0x800 - BIT(size_log2) / 4, BIT(size_log2) / 16));
    }
}

CASE(disabled_subregions_fall_through) {
    enable_mpu(0);
    set_region(2, SCRATCH, 8, NO_ACCESS, 0xA6 << 8);
    SHOW(readable(SCRATCH, 16));
    set_region(2, SCRATCH, 12, NO_ACCESS, 0x39 << 8);
    SHOW(readable(SCRATCH, 128));
}

CASE(highest_region_decides) {
    enable_mpu(0);
    set_region(2, SCRATCH + 0x200, 8, FULL_ACCESS, 0);
    set_region(3, SCRATCH, 12, NO_ACCESS, 0);
    set_region(4, SCRATCH + 0x800, 11, READ_ONLY, 0);
    set_region(7, SCRATCH + 0xC00, 8, NO_ACCESS, 0);
    SHOW(readable(SCRATCH, 128));
    MPU_RASR &= ~1u;
    settle();
    SHOW(readable(SCRATCH, 128));
}

CASE(background_map_is_for_privileged_code) {
    const uint32_t outside = 0x20008000;
    enable_mpu(0);
    SHOW(rights(outside, 0));
    enable_mpu(PRIVDEFENA);
    SHOW(rights(outside, 0));
    SHOW(rights(outside, NPRIV));
}

CASE(region_of_the_whole_address_space) {
    enable_mpu(0);
    set_region(0, 0, 32, FULL_ACCESS, 0);
    SHOW(rights(0x20008000, NPRIV));
    handler = default_handler;
    call(0xE0100001);
}

static void read_scratch(struct entry *entry) {
    report(entry);
    SHOW(load(SCRATCH));
    finish();
}

static void forbid_scratch(uint32_t control) {
    WORD(SCRATCH) = 5;
    enable_faults();
    set_region(2, SCRATCH, 8, NO_ACCESS, 0);
    enable_mpu(control);
}

CASE(nmi_bypasses_the_mpu) {
    forbid_scratch(0);
    handler = read_scratch;
    pend(NMI);
}

CASE(violation_by_a_load) {
    forbid_scratch(0);
    load(SCRATCH + 0x24);
}

CASE(violation_by_a_fetch) {
    forbid_scratch(0);
    call(SCRATCH + 0x11);
}

CASE(violation_part_way_through_a_transfer) {
    forbid_scratch(0);
    __asm__ volatile("mov r0, %0\n ldm r0!, {r1-r3}" ::"r"(SCRATCH - 8) : "r0", "r1", "r2", "r3");
}

CASE(violation_by_the_second_half_of_an_instruction) {
    HALF(SCRATCH + 0x3FC) = 0xBF00;
    HALF(SCRATCH + 0x3FE) = 0xF3BF;
    HALF(SCRATCH + 0x400) = 0x8F4F;
    enable_faults();
    set_region(2, SCRATCH + 0x400, 10, FULL_ACCESS, RASR_XN);
    enable_mpu(0);
    handler = count_and_skip;
    call(SCRATCH + 0x3FD);
    SHOW(taken);
}

CASE(region_registers) {
    SHOW(MPU_TYPE);
    MPU_RNR = 5;
    MPU_RBAR = 0x20001102;
    SHOW(MPU_RNR);
    SHOW(MPU_RBAR);
    MPU_RBAR = 0x20001200 | RBAR_VALID | 3;
    MPU_RASR = 0x1307A50F;
    SHOW(MPU_RNR);
    SHOW(MPU_RBAR);
    SHOW(MPU_RASR);
    MPU_RNR = 5;
    SHOW(MPU_RBAR);
    SHOW(MPU_RASR);
}

#if V7M
CASE(aliases_program_four_regions_at_once) {
    for (uint32_t alias = 0; alias < 4; alias++) {
        (&MPU_RBAR)[2 * alias] = (SCRATCH + 0x100 * alias) | RBAR_VALID | (4 + alias);
        (&MPU_RASR)[2 * alias] = 0x0300000F + (alias << 8);
    }
    for (uint32_t alias = 0; alias < 4; alias++) {
        MPU_RNR = 7 - alias;
        SHOW((&MPU_RBAR)[2 * alias]);
        SHOW((&MPU_RASR)[2 * alias]);
    }
}

CASE(faultmask_bypasses_the_mpu) {
    forbid_scratch(0);
    ASM("cpsid f\n isb");
    SHOW(load(SCRATCH));
    ASM("cpsie f\n isb");
    load(SCRATCH);
}

CASE(violation_by_the_end_of_an_unaligned_load) {
    forbid_scratch(0);
    load(SCRATCH - 2);
}

CASE(ldrt_has_no_privilege) {
    enable_faults();
    set_region(2, SCRATCH, 8, USER_READS, 0);
    enable_mpu(0);
    __asm__ volatile("ldrt r0, [%0]\n str r0, [%0]\n strt r0, [%0]"
                     :
                     : "r"(SCRATCH)
                     : "r0", "memory");
}

static void trigger_interrupt(void) {
    store((uint32_t)&STIR, 2);
    settle();
    load((uint32_t)&ISPR);
}

CASE(stir_needs_privilege) {
    enable_faults();
    ISER = BIT(2);
    run_thread(trigger_interrupt, PROCESS_STACK, NPRIV);
}

CASE(usersetmpend_opens_stir_alone) {
    CCR |= USERSETMPEND;
    stir_needs_privilege();
}
#endif
