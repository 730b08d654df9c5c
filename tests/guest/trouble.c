/* A kernel module that warns when it is loaded. Writing "hang" or "stall" to its parameter `cause`
 * makes the writer a hung task, or stalls RCU, for some seconds. */
#include <linux/module.h>
#include <linux/rcupdate.h>
#include <linux/sched.h>

#define SECONDS 5

static noinline void trouble_hangs(void) { schedule_timeout_uninterruptible(SECONDS * HZ); }

static noinline void trouble_stalls(void) {
    unsigned long end = jiffies + SECONDS * HZ;
        rcu_read_lock();
    /* Only a grace period that has begun can stall, so start one and let the RCU thread run. */
    start_poll_synchronize_rcu();
    while (time_before(jiffies, end)) cond_resched();
    rcu_read_unlock();
}

static int cause(const char *what, const struct kernel_param *parameter) {
    if (sysfs_streq(what, "hang")) trouble_hangs();
    else if (sysfs_streq(what, "stall")) trouble_stalls();
    else return -EINVAL;
    return 0;
}

static const struct kernel_param_ops operations = {.set = cause};
module_param_cb(cause, &operations, NULL, 0200);

static noinline int trouble_warns(void) {
    WARN_ON(1);
    return 0;
}

module_init(trouble_warns);
MODULE_LICENSE("Dual MIT/GPL");
