/* Reserving a device's memory, and which reservations another thread has to reckon with. */
#include "fixture.h"

static struct da_balance balance;

static struct da_charge gibibytes(enum da_kind kind, uint64_t count)
{
    return (struct da_charge){kind, count * DA_GIB, .footprint = count * DA_GIB};
}

static void hold_12_of_16(void)
{
    struct da_charge charge = gibibytes(DA_KIND_DEVICE, 12);
    balance = (struct da_balance){.device_bytes = 16 * DA_GIB};
    ck_assert_int_eq(da_balance_reserve(&balance, charge, DA_GROW), DA_DONE);
    da_balance_commit(&balance, charge, charge.footprint);
    balance.intrusions = 0;
}

START_TEST(a_reservation_takes_the_room_until_it_is_cancelled)
{
    struct da_charge charge = gibibytes(DA_KIND_MAPPED, 3);
    ck_assert_int_eq(da_balance_reserve(&balance, charge, DA_GROW), DA_DONE);
    ck_assert_uint_eq(balance.intrusions, 1);
    ck_assert_int_eq(da_balance_judge(&balance, charge, DA_GROW), DA_PAST_DEVICE);
    da_balance_cancel(&balance, charge);
    ck_assert_int_eq(da_balance_judge(&balance, charge, DA_GROW), DA_DONE);
}
END_TEST

START_TEST(a_request_past_the_device_holds_nobody_up_unless_it_succeeds)
{
    struct da_charge charge = gibibytes(DA_KIND_DEVICE, 6);
    bool succeeds = _i;
    ck_assert_int_eq(da_balance_reserve(&balance, charge, DA_LAST_RESORT), DA_DONE);
    ck_assert_uint_eq(da_balance_under_way(&balance), 0);
    ck_assert_int_eq(da_balance_judge(&balance, gibibytes(DA_KIND_DEVICE, 4), DA_GROW), DA_DONE);
    if (succeeds)
        da_balance_commit(&balance, charge, charge.footprint);
    else
        da_balance_cancel(&balance, charge);
    ck_assert_uint_eq(balance.intrusions, succeeds);
    ck_assert_uint_eq(balance.promised + balance.doomed, 0);
}
END_TEST

START_TEST(what_the_driver_keeps_for_the_program_refuses_only_the_first_try)
{
    struct da_charge charge = gibibytes(DA_KIND_DEVICE, 3);
    bool is_ours = _i;
    da_balance_set_pools(&balance, 2 * DA_GIB, is_ours ? 2 * DA_GIB : 0);
    ck_assert_int_eq(da_balance_judge(&balance, charge, DA_GROW), DA_PAST_DEVICE);
    ck_assert_int_eq(da_balance_judge(&balance, charge, DA_GROW_LEAST),
                     is_ours ? DA_PAST_DEVICE : DA_DONE);
}
END_TEST

Suite *test_suite(void)
{
    TCase *tests = tcase_create("balance");
    tcase_add_checked_fixture(tests, hold_12_of_16, NULL);
    tcase_add_test(tests, a_reservation_takes_the_room_until_it_is_cancelled);
    tcase_add_loop_test(tests, a_request_past_the_device_holds_nobody_up_unless_it_succeeds, 0, 2);
    tcase_add_loop_test(tests, what_the_driver_keeps_for_the_program_refuses_only_the_first_try, 0,
                        2);
    Suite *suite = suite_create("arena balance");
    suite_add_tcase(suite, tests);
    return suite;
}
