/* An FMU for version FMI (2 or 3) that refuses every call which the standard does not allow.
 *
 *   x' = gain u - rate x                                    solved exactly
 *   y = (r - (a0 + a1 t) p - (b0 + b1 t) q) / diagonal      one row of a linear system
 *   product = n factor,  off = not on,  w = m v,  total = small + single
 *
 * It follows the state machines of FMI 2.0, 4.2.4, and FMI 3.0, 2.3 and 4.2.1. A forbidden call
 * aborts the process, since an importer might ignore a status. The parameter `quirk` makes it
 * behave as some FMUs do. */

#include <math.h>
#include <pthread.h>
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
    STORED, FIRST_U, POINT, STEPS, SHORTEST, TOLERANCE, SETTINGS, STOP,
    SIZE, V, M, W, SMALL, SINGLE, TOTAL, COUNT
};
enum { OK, WARNING, DISCARD, ERROR, FATAL, PENDING };
enum Mode {
    ABSENT = 1 << 0, INSTANTIATED = 1 << 1, CONFIGURING = 1 << 2, SET_UP = 1 << 3,
    INITIALISING = 1 << 4, STEPPING = 1 << 5, STEP_FAILED = 1 << 6, ENDING = 1 << 7,
    TERMINATED = 1 << 8, FAILED = 1 << 9, CORRUPT = 1 << 10,
    ALIVE = CORRUPT - INSTANTIATED
};

typedef struct {
    enum Mode mode;
    double values[COUNT][6];
    char quirk[16];
    double time, length;
    bool has_inputs, is_stale;
    int stalls;
} Model;

#if FMI == 2
typedef void Logger(void *, const char *, int, const char *, const char *, ...);
typedef int Boolean;
#define FUNCTION(name) fmi2##name
#define NAME(letter, reference) "#" letter reference "#"
#define STATE(verb) fmi2##verb##FMUstate
#define LOG(status, ...) logger(environment, "model", status, "logStatusError", __VA_ARGS__)
#else
typedef void Logger(void *, int, const char *, const char *);
typedef bool Boolean;
#define FUNCTION(name) fmi3##name
#define NAME(letter, reference) "#" reference "#"
#define STATE(verb) fmi3##verb##FMUState
static char text[200];
#define LOG(status, ...) \
    (snprintf(text, sizeof text, __VA_ARGS__), logger(environment, status, "logStatusError", text))
#endif

/* Global, as in FMUs that allow one instance per process. */
static Model model = {.mode = ABSENT};
static void *environment;
static Logger *logger;
static bool logs;
static int states;
static double irrevocable;

#define VALUE(reference) model.values[reference][0]
#define REQUIRE(condition) \
    if (!(condition)) fprintf(stderr, "broken rule in %s: %s\n", __func__, #condition), abort()
#define ALLOW(modes) REQUIRE(c == &model && model.mode & (modes))

/* Enters the state that a status leads to. A pending step allows none of our functions either. */
static int fail(int status) {
    model.mode = status == ERROR ? FAILED : CORRUPT;
    return status;
}

static bool is(const char *quirk) { return strcmp(model.quirk, quirk) == 0; }

/* A library that is linked with `-z nodelete` gets here only as its process exits. */
__attribute__((destructor)) static void unload(void) {
    if (is("tidy")) REQUIRE(model.mode == ABSENT && states == 0);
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
    if (model.mode != ABSENT || !is_read || strpbrk(path, " %\xC3") || strcmp(token, "{token}") != 0) {
        LOG(ERROR, "no instance for %s", token);
        return NULL;
    }
    model.mode = INSTANTIATED;
    logs = verbose;
    VALUE(GAIN) = VALUE(DIAGONAL) = VALUE(FACTOR) = VALUE(SHORTEST) = 1;
    VALUE(SIZE) = 2;
    return &model;
}

static int initialise(void *c, bool has_tolerance, double tolerance, double start, bool has_stop,
                      double stop) {
    ALLOW(INSTANTIATED);
    REQUIRE(start == 0 && (!has_stop || stop > 0));
    if (is("needs stop") && !has_stop) return fail(ERROR);
    VALUE(STOP) = has_stop ? stop : 0;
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
        REQUIRE(model.mode & (INITIALISING | STEPPING | (FMI == 3 ? INSTANTIATED : 0)));
        model.has_inputs = true;
        if (reference == U) VALUE(SETTINGS)++;
    } else if (reference == SIZE) {
        REQUIRE(model.mode == CONFIGURING);
    } else {
        REQUIRE((reference >= GAIN && reference <= QUIRK) || reference == M);
        REQUIRE(model.mode &
                (INSTANTIATED | SET_UP | INITIALISING | (reference == GAIN ? STEPPING : 0)));
    }
    model.is_stale = model.mode == STEPPING;
    return OK;
}

static int may_get(unsigned reference) {
    REQUIRE(model.mode & (INITIALISING | STEPPING | ENDING) && !model.is_stale);
    bool is_output = reference >= X && reference <= OFF;
    REQUIRE(FMI == 3 || model.mode != INITIALISING || is_output || reference == STORED);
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
        int status = may_get(*references);                                                                  \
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

static void *log_from_thread(void *unused) {
    LOG(WARNING, "a worker is late");
    return unused;
}

static int step(void *c, double time, double length, bool for_good, bool *early) {
    ALLOW(STEPPING);
    REQUIRE(VALUE(STOP) == 0 || time + length <= VALUE(STOP));
    REQUIRE(length > 0 && fabs(time - model.time) < 1e-12);
    REQUIRE(!is("fixed") || model.length == 0 || length == model.length);
    REQUIRE(!is("internal") || fabs(remainder(length, 0.004)) < 1e-12);
    model.length = length;
    REQUIRE(for_good || !is("final"));
    if (for_good) irrevocable = time;
    if (is("chatter")) {
        printf("printed\n");
        REQUIRE(write(1, "written\n", 8) == 8);
        if (logs) LOG(OK, "logged \x1b[2J");
    }
    if (is("exit")) exit(0);
    if (is("vanish")) _exit(0);
    if (is("crash")) raise(SIGSEGV);
    if (is("crash late") && time >= 0.5) raise(SIGSEGV);
    if (is("hang") && write(1, "hangs\n", 6) == 6) for (;;) pause();
    if (is("fail") && time >= 0.5) {
        if (logs) LOG(ERROR, "%s is %.1f above\n%d", "pressure", 2.5, 7);
        return fail(ERROR);
    }
    if (is("fatal")) return fail(FATAL);
    if (is("pending")) return fail(PENDING);
    if (is("names")) {
        LOG(ERROR, NAME("r", "9") " and " NAME("i", "3") " in slot ##2, not " NAME("r", "99") " #");
        return fail(ERROR);
    }
    if (is("hopeless") || is("no status")) {
        if (FMI == 2) model.mode = STEP_FAILED;
        return DISCARD;
    }
    if (is("thread")) {
        pthread_t thread;
        REQUIRE(!pthread_create(&thread, NULL, log_from_thread, NULL) && !pthread_join(thread, NULL));
    }

    int status = is("mute") ? WARNING : OK;
    if (is("warn") && time >= 0.5 && logs) LOG(WARNING, "oil is hot"), status = WARNING;
    if (is("nag")) LOG(WARNING, "step %g", VALUE(STEPS)), status = WARNING;
    if (is("discard") && length > 0.03 + 1e-12) {
        if (FMI == 3) return DISCARD;
        length = 0.03, status = DISCARD, model.mode = STEP_FAILED;
    }
    if (is("end") && time + length >= 0.5) {
        length = 0.5 - time, model.mode = ENDING;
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
    ALLOW(ALIVE);
    REQUIRE(count == (logs ? 2 : 1));
    if (strcmp(categories[count - 1], "logStatusError") != 0) return fail(ERROR);
    logs = on;
    return OK;
}

int FUNCTION(ExitInitializationMode)(void *c) {
    ALLOW(INITIALISING);
    REQUIRE(model.has_inputs);
    VALUE(FIRST_U) = VALUE(U);
    model.mode = STEPPING;
    return OK;
}

int FUNCTION(Terminate)(void *c) {
    ALLOW(STEPPING | STEP_FAILED | ENDING);
    if (is("bad end")) return LOG(ERROR, "tank not empty"), fail(ERROR);
    model.mode = TERMINATED;
    if (is("chatter")) printf("terminated\n");
    return OK;
}

void FUNCTION(FreeInstance)(void *c) {
    ALLOW(ALIVE);
    REQUIRE(!is("tidy") || model.mode == TERMINATED);
    model.mode = ABSENT;
    if (is("chatter")) printf("freed\n");
}

int STATE(Get)(void *c, void **state) {
    ALLOW(ALIVE & ~(STEP_FAILED | FAILED));
    REQUIRE(!*state);
    if (is("no state")) return fail(ERROR);
    states++;
    *state = memcpy(malloc(sizeof model), &model, sizeof model);
    return OK;
}

int STATE(Set)(void *c, Model *state) {
    ALLOW(ALIVE);
    REQUIRE(state->time >= irrevocable);
    model = *state;
    return OK;
}

int STATE(Free)(void *c, void **state) {
    ALLOW(ALIVE);
    states--;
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
    environment = ((void *const *)callbacks)[4];
    if (!*name || type != 1 || visible || strncmp(uri, "file:///", 8) != 0) return NULL;
    return instantiate(token, uri + 7, "/stored.txt", verbose);
}

int fmi2SetupExperiment(void *c, int has_tolerance, double tolerance, double start, int has_stop,
                        double stop) {
    return initialise(c, has_tolerance, tolerance, start, has_stop, stop);
}

int fmi2EnterInitializationMode(void *c) {
    ALLOW(SET_UP);
    model.mode = INITIALISING;
    return OK;
}

int fmi2DoStep(void *c, double time, double length, int for_good) {
    bool early;
    return step(c, time, length, for_good, &early);
}

int fmi2GetRealStatus(void *c, int kind, double *value) {
    ALLOW(STEP_FAILED | ENDING);
    REQUIRE(kind == 2);
    *value = model.time;
    return OK;
}

int fmi2GetBooleanStatus(void *c, int kind, int *value) {
    ALLOW(STEP_FAILED | ENDING);
    REQUIRE(kind == 3);
    if (is("no status")) return fail(ERROR);
    *value = model.mode == ENDING;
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
                                  const unsigned *variables, size_t count, void *context,
                                  Logger *log, void *update) {
    (void)may_return, (void)variables, (void)update;
    environment = context;
    logger = log;
    if (!*name || visible || has_events || count) return NULL;
    return instantiate(token, folder, "stored.txt", verbose);
}

int fmi3EnterConfigurationMode(void *c) {
    ALLOW(INSTANTIATED);
    model.mode = CONFIGURING;
    return OK;
}

int fmi3ExitConfigurationMode(void *c) {
    ALLOW(CONFIGURING);
    model.mode = INSTANTIATED;
    return OK;
}

int fmi3EnterInitializationMode(void *c, bool has_tolerance, double tolerance, double start,
                                bool has_stop, double stop) {
    return initialise(c, has_tolerance, tolerance, start, has_stop, stop);
}

int fmi3DoStep(void *c, double time, double length, bool for_good, bool *event, bool *ended,
               bool *early, double *reached) {
    *event = *early = false;
    int status = step(c, time, length, for_good, early);
    /* The arguments are undefined after a discard. */
    *ended = model.mode == ENDING || status == DISCARD;
    *reached = model.time - (is("inexact") ? 0.002 : 0);
    return status;
}

#endif
