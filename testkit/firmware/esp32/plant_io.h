// The stand-in's plant. See stand_in.h.

static void plant_make_safe() {}
static void plant_begin() {}
static void plant_tick() {}

static bool plant_read(float *x) {
    while (has_trouble("hang")) vTaskDelayUntil(nullptr, 1);
    x[0] = has_trouble("limit") ? 9 : has_trouble("moved") ? 0.125f : 0.0625f;
    x[1] = 0;
    return !has_trouble("switch");
}

static void plant_drive(const float *u) {
    static float last = NAN;
    if (u[0] != last) std::ofstream("out", std::ios::app) << (last = u[0]) << "\n";
}
