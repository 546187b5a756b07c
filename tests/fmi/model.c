/* An FMU for version FMI (2 or 3) that refuses every call which the standard does not allow.
 *
 *   x' = gain u - rate x                                    solved exactly
 *   y = (r - (a0 + a1 t) p - (b0 + b1 t) q) / diagonal      one row of a linear system
 *   product = n factor,  off = not on,  w = m v,  total = small + single
 *
 * The parameter `quirk` makes it behave as some FMUs do. */

#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The value references, as in rig.rs. */
enum {
    U, P, Q, N, ON, X, Y, PRODUCT, OFF, GAIN, RATE, X0, R, A0, A1, B0, B1, DIAGONAL, FACTOR, QUIRK,
    STORED, FIRST_U, POINT, STEPS, SHORTEST, TOLERANCE, SETTINGS,
    SIZE, V, M, W, SMALL, SINGLE, TOTAL, COUNT
};
enum { OK, WARNING, DISCARD, ERROR };
enum Mode { INSTANTIATED, CONFIGURING, SET_UP, INITIALISING, STEPPING };

typedef struct {
    enum Mode mode;
    double values[COUNT][6];
    char quirk[16];
    double time, length;
    bool has_inputs, is_stale, has_ended;
    int stalls;
} Model;

#if FMI == 2
typedef void Logger(void *, const char *, int, const char *, const char *, ...);
typedef int Boolean;
#define FUNCTION(name) fmi2##name
#define STATE(verb) fmi2##verb##FMUstate
#define LOG(status, ...) logger(NULL, "model", status, "logStatusError", __VA_ARGS__)
#else
typedef void Logger(void *, int, const char *, const char *);
typedef bool Boolean;
#define FUNCTION(name) fmi3##name
#define STATE(verb) fmi3##verb##FMUState
static char text[200];
#define LOG(status, ...) \
    (snprintf(text, sizeof text, __VA_ARGS__), logger(NULL, status, "logStatusError", text))
#endif

/* Global, as in FMUs that allow one instance per process. */
static Model model;
static Logger *logger;
static bool exists, logs;
static double irrevocable;

#define VALUE(reference) model.values[reference][0]
#define REQUIRE(condition) \
    if (!(condition)) return LOG(ERROR, "broken rule: %s", #condition), ERROR

static bool is(const char *quirk) { return strcmp(model.quirk, quirk) == 0; }

/* A library that is linked with `-z nodelete` gets here only as its process exits. */
__attribute__((destructor)) static void unload(void) {
    if (is("exit at last")) _exit(0);
    if (is("crash at last")) abort();
    if (is("hang at last")) for (;;) pause();
}

static void *instantiate(const char *token, const char *folder, const char *file, bool verbose) {
    char path[400];
    snprintf(path, sizeof path, "%s%s", folder, file);
    FILE *resource = fopen(path, "r");
    bool is_read = resource && fscanf(resource, "%lf", &VALUE(STORED)) == 1;
    if (resource) fclose(resource);
    if (exists || !is_read || strpbrk(path, " %\xC3") || strcmp(token, "{token}") != 0) {
        LOG(ERROR, "no instance for %s", token);
        return NULL;
    }
    exists = true;
    logs = verbose;
    VALUE(GAIN) = VALUE(DIAGONAL) = VALUE(FACTOR) = VALUE(SHORTEST) = 1;
    VALUE(SIZE) = 2;
    return &model;
}

static int initialise(Boolean has_tolerance, double tolerance, double start, Boolean has_stop) {
    REQUIRE(model.mode == INSTANTIATED && start == 0 && !has_stop);
    VALUE(TOLERANCE) = has_tolerance ? tolerance : 0;
    VALUE(X) = VALUE(X0);
    model.mode = FMI == 2 ? SET_UP : INITIALISING;
    return OK;
}

static size_t elements(unsigned reference) {
    return reference == V ? VALUE(SIZE) : reference == M ? 2 * VALUE(SIZE) : reference == W ? 2 : 1;
}

static int may_set(unsigned reference) {
    if (reference <= ON || reference == V || reference == SMALL || reference == SINGLE) {
        REQUIRE(model.mode >= INITIALISING);
        model.has_inputs = true;
        if (reference == U) VALUE(SETTINGS)++;
    } else if (reference != GAIN) {
        REQUIRE(model.mode == (reference == SIZE ? CONFIGURING : INSTANTIATED));
    }
    model.is_stale = model.mode == STEPPING;
    return OK;
}

static int may_get(void) {
    REQUIRE(model.mode >= INITIALISING && !model.is_stale);
    double by_p = VALUE(A0) + VALUE(A1) * model.time, by_q = VALUE(B0) + VALUE(B1) * model.time;
    VALUE(Y) = (VALUE(R) - by_p * VALUE(P) - by_q * VALUE(Q)) / VALUE(DIAGONAL);
    VALUE(PRODUCT) = VALUE(N) * VALUE(FACTOR);
    VALUE(OFF) = !VALUE(ON);
    VALUE(TOTAL) = VALUE(SMALL) + VALUE(SINGLE);
    model.values[W][0] = model.values[W][1] = 0;
    for (size_t at = 0; at < elements(M); at++)
        model.values[W][at / elements(V)] += model.values[M][at] * model.values[V][at % elements(V)];
    return OK;
}

#if FMI == 2
#define LENGTH
#define HAS_LENGTH true
#else
#define LENGTH , size_t length
#define HAS_LENGTH length == elements(*references)
#endif

#define ACCESS(name, type)                                                                       \
    int FUNCTION(Set##name)(void *c, const unsigned *references, size_t count,                   \
                            const type *values LENGTH) {                                         \
        REQUIRE(c == &model && count == 1 && HAS_LENGTH);                                        \
        for (size_t at = 0; at < elements(*references); at++)                                    \
            model.values[*references][at] = values[at];                                          \
        return may_set(*references);                                                             \
    }                                                                                            \
    int FUNCTION(Get##name)(void *c, const unsigned *references, size_t count,                   \
                            type *values LENGTH) {                                               \
        REQUIRE(c == &model && count == 1 && HAS_LENGTH);                                        \
        int status = may_get();                                                                  \
        for (size_t at = 0; at < elements(*references); at++)                                    \
            values[at] = model.values[*references][at];                                          \
        return status;                                                                           \
    }

ACCESS(Boolean, Boolean)

int FUNCTION(SetString)(void *c, const unsigned *references, size_t count, char **values LENGTH) {
    REQUIRE(c == &model && count == 1 && HAS_LENGTH);
    snprintf(model.quirk, sizeof model.quirk, "%s", *values);
    return may_set(*references);
}

static int step(void *c, double time, double length, bool for_good, bool *early) {
    REQUIRE(c == &model && model.mode == STEPPING && !model.has_ended);
    REQUIRE(length > 0 && fabs(time - model.time) < 1e-12);
    REQUIRE(!is("fixed") || model.length == 0 || length == model.length);
    REQUIRE(!is("internal") || fabs(remainder(length, 0.004)) < 1e-12);
    model.length = length;
    REQUIRE(for_good || !is("final"));
    if (for_good) irrevocable = time;
    if (is("chatter")) {
        printf("printed\n");
        REQUIRE(write(1, "written\n", 8) == 8);
        if (logs) LOG(WARNING, "logged \x1b[2J");
    }
    if (is("exit")) exit(0);
    if (is("vanish")) _exit(0);
    if (is("crash")) raise(SIGSEGV);
    if (is("crash late") && time >= 0.5) raise(SIGSEGV);
    if (is("hang") && write(1, "hangs\n", 6) == 6) for (;;) pause();
    if (is("fail") && time >= 0.5) {
        if (logs) LOG(ERROR, "%s is %.1f above\n%d", "pressure", 2.5, 7);
        return ERROR;
    }
    if (is("hopeless")) return DISCARD;

    int status = OK;
    if (is("discard") && length > 0.03) {
        if (FMI == 3) return DISCARD;
        length = 0.03, status = DISCARD;
    }
    if (is("end") && time + length >= 0.5) {
        length = 0.5 - time, model.has_ended = true;
        status = FMI == 2 ? DISCARD : OK;
    }
    if (is("stuck") || (is("early") && ++model.stalls % 3)) length = 0, *early = true;
    if (is("early") && length > 0.03) length = 0.03, *early = true;

    double slope = VALUE(GAIN) * VALUE(U) - VALUE(RATE) * VALUE(X);
    VALUE(X) += slope * (VALUE(RATE) ? -expm1(-VALUE(RATE) * length) / VALUE(RATE) : length);
    if (is("nan")) VALUE(X) = NAN;
    VALUE(POINT) = time;
    VALUE(STEPS)++;
    VALUE(SHORTEST) = fmin(VALUE(SHORTEST), length);
    model.time = time + length;
    model.is_stale = false;
    return status;
}

int FUNCTION(SetDebugLogging)(void *c, Boolean on, size_t count, const char **categories) {
    REQUIRE(c == &model && count == 1 && strcmp(*categories, "logStatusError") == 0);
    logs = on;
    return OK;
}

int FUNCTION(ExitInitializationMode)(void *c) {
    REQUIRE(c == &model && model.mode == INITIALISING && model.has_inputs);
    VALUE(FIRST_U) = VALUE(U);
    model.mode = STEPPING;
    return OK;
}

int FUNCTION(Terminate)(void *c) {
    REQUIRE(c == &model && model.mode == STEPPING);
    if (is("chatter")) printf("terminated\n");
    return OK;
}

void FUNCTION(FreeInstance)(void *c) {
    if (c == &model && is("chatter")) printf("freed\n");
}

int STATE(Get)(void *c, void **state) {
    REQUIRE(c == &model && !*state);
    *state = memcpy(malloc(sizeof model), &model, sizeof model);
    return OK;
}

int STATE(Set)(void *c, Model *state) {
    REQUIRE(c == &model && state->time >= irrevocable);
    model = *state;
    return OK;
}

int STATE(Free)(void *c, void **state) {
    REQUIRE(c == &model);
    free(*state);
    *state = NULL;
    return OK;
}

#if FMI == 2

ACCESS(Real, double)
ACCESS(Integer, int)

void *fmi2Instantiate(const char *name, int type, const char *token, const char *uri,
                      Logger *const *callbacks, int visible, int verbose) {
    logger = callbacks[0];
    if (!*name || type != 1 || visible || strncmp(uri, "file:///", 8) != 0) return NULL;
    return instantiate(token, uri + 7, "/stored.txt", verbose);
}

int fmi2SetupExperiment(void *c, int has_tolerance, double tolerance, double start, int has_stop,
                        double stop) {
    (void)c, (void)stop;
    return initialise(has_tolerance, tolerance, start, has_stop);
}

int fmi2EnterInitializationMode(void *c) {
    REQUIRE(c == &model && model.mode == SET_UP);
    model.mode = INITIALISING;
    return OK;
}

int fmi2DoStep(void *c, double time, double length, int for_good) {
    bool early;
    return step(c, time, length, for_good, &early);
}

int fmi2GetRealStatus(void *c, int kind, double *value) {
    REQUIRE(c == &model && kind == 2);
    *value = model.time;
    return OK;
}

int fmi2GetBooleanStatus(void *c, int kind, int *value) {
    REQUIRE(c == &model && kind == 3);
    *value = model.has_ended;
    return OK;
}

#else

ACCESS(Float64, double)
ACCESS(Float32, float)
ACCESS(Int32, int32_t)
ACCESS(UInt8, uint8_t)
ACCESS(UInt64, uint64_t)

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *folder,
                                  bool visible, bool verbose, bool has_events, bool may_return,
                                  const unsigned *variables, size_t count, void *environment,
                                  Logger *log, void *update) {
    (void)may_return, (void)variables, (void)environment, (void)update;
    logger = log;
    if (!*name || visible || has_events || count) return NULL;
    return instantiate(token, folder, "stored.txt", verbose);
}

int fmi3EnterConfigurationMode(void *c) {
    REQUIRE(c == &model && model.mode == INSTANTIATED);
    model.mode = CONFIGURING;
    return OK;
}

int fmi3ExitConfigurationMode(void *c) {
    REQUIRE(c == &model && model.mode == CONFIGURING);
    model.mode = INSTANTIATED;
    return OK;
}

int fmi3EnterInitializationMode(void *c, bool has_tolerance, double tolerance, double start,
                                bool has_stop, double stop) {
    (void)c, (void)stop;
    return initialise(has_tolerance, tolerance, start, has_stop);
}

int fmi3DoStep(void *c, double time, double length, bool for_good, bool *event, bool *ended,
               bool *early, double *reached) {
    *event = *early = false;
    int status = step(c, time, length, for_good, early);
    *ended = model.has_ended;
    *reached = model.time;
    return status;
}

#endif
