/* Registers the SNES types with whichever PETSc the process has loaded. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Looked up by hand. Linking would need PETSc's symbols to be global, and with them those of its
   HDF5, which then displace h5py's own. */
static int (*SNESRegister)(const char *name, int (*create)(void *));
static int (*SNESSetType)(void *snes, const char *name);
static int (*SNESPythonSetType)(void *snes, const char *context);
static int (*PetscObjectChangeTypeName)(void *object, const char *name);
static int (*PetscPythonInitialize)(const char *executable, const char *library);
static int (*SNESAddOptionsChecker)(int (*checker)(void *snes));
static int (*SNESGetOptionsPrefix)(void *snes, const char **prefix);
static int (*SNESGetNPC)(void *snes, void **inner);
static int (*SNESHasNPC)(void *snes, int *has);
static int (*PetscOptionsHasName)(void *options, const char *prefix, const char *name, int *has);
static int (*PetscObjectComposeFunction_Private)(void *object, const char *name, void *pointer);

int dualtpd_find_python(char *executable, char *library, size_t size);

enum { PETSC_ERR_LIB = 76, PATH_SIZE = 4096 };

/* PyPI's PETSc, which is a Python package, needs PETSC_DIR to start Python. Any other is left
   alone: Debian's petsc4py would take the variable for a choice of build. */
static void locate_pypi_petsc(void) {
  Dl_info petsc;
  if (!dladdr((void *)SNESRegister, &petsc) || !strchr(petsc.dli_fname, '/')) return;
  char path[PATH_SIZE];
  const int folder = (int)(strrchr(petsc.dli_fname, '/') - petsc.dli_fname);
  snprintf(path, PATH_SIZE, "%.*s/../__init__.py", folder, petsc.dli_fname);
  if (access(path, F_OK)) return;
  *strrchr(path, '/') = 0;
  setenv("PETSC_DIR", path, 0);
}

static int start_python(void) {
  int (*is_running)(void) = (int (*)(void))dlsym(RTLD_DEFAULT, "Py_IsInitialized");
  if (is_running && is_running()) return 0;

  static char executable[PATH_SIZE], library[PATH_SIZE];
  if (!dualtpd_find_python(executable, library, PATH_SIZE)) {
    fputs("dualtpd: found no Python with dualtpd_snes, petsc4py and a shared libpython; "
          "name one in DUALTPD_PYTHON\n", stderr);
    return PETSC_ERR_LIB;
  }
  void *python = dlopen(library, RTLD_NOW | RTLD_GLOBAL);
  if (!python) {
    fprintf(stderr, "dualtpd: %s\n", dlerror());
    return PETSC_ERR_LIB;
  }
  /* Python finds its virtual environment from the program's name. */
  void *(*decode)(const char *, size_t *) = dlsym(python, "Py_DecodeLocale");
  void (*set_name)(void *) = dlsym(python, "Py_SetProgramName");
  if (decode && set_name) set_name(decode(executable, NULL));
  locate_pypi_petsc();
  return PetscPythonInitialize(executable, library);
}

static int create(void *snes, const char *name, const char *context) {
  int error = start_python();
  if (!error) error = SNESSetType(snes, "python");
  if (!error) error = SNESPythonSetType(snes, context);
  /* Under the name "python", each SNESSetFromOptions would rebuild the solver. */
  return error ? error : PetscObjectChangeTypeName(snes, name);
}

#define TYPES(X) X(dualtpd, DualTPD) X(dualpd, DualPD) X(primaltpd, PrimalTPD) X(pgd, PGD)

#define CONSTRUCTOR(name, Class) \
  static int create_##name(void *snes) { return create(snes, #name, "dualtpd_snes.hosts.snes_types." #Class); }
TYPES(CONSTRUCTOR)

/* PETSc tells an inner solver nothing of its outer one, whose stop must wait for our certificate.
   Every SNES calls this as it reads its options. A composed function is a pointer that is not
   counted as a reference, and so makes no cycle. */
static int introduce_to_inner(void *snes) {
  /* Creating the inner solver early would change ncg's default line search. So the outer one waits
     for it: PETSc creates it, and has it read its options, before that same call returns. */
  static void *waiting;
  static char awaited_prefix[1024];
  const char *prefix;
  void *inner;
  int is_named = 0, exists = 0, error = SNESGetOptionsPrefix(snes, &prefix);
  if (!error && waiting && prefix && !strcmp(prefix, awaited_prefix)) {
    error = PetscObjectComposeFunction_Private(snes, "dualtpd_outer", waiting);
    waiting = NULL;
  }
  if (!error) error = PetscOptionsHasName(NULL, prefix, "-npc_snes_type", &is_named);
  if (!error) error = SNESHasNPC(snes, &exists);
  if (!error && is_named && !exists) {
    snprintf(awaited_prefix, sizeof awaited_prefix, "%snpc_", prefix ? prefix : "");
    waiting = snes;
  }
  if (error || !exists || (error = SNESGetNPC(snes, &inner))) return error;
  return PetscObjectComposeFunction_Private(inner, "dualtpd_outer", snes);
}

/* `petsc` is a handle through which dlsym finds PETSc. */
int dualtpd_register(void *petsc) {
#define FOUND(symbol) ((symbol = dlsym(petsc, #symbol)) || (symbol = dlsym(RTLD_DEFAULT, #symbol)))
  const int is_first = !SNESAddOptionsChecker;
  if (!(FOUND(SNESRegister) && FOUND(SNESSetType) && FOUND(SNESPythonSetType) &&
        FOUND(PetscObjectChangeTypeName) && FOUND(PetscPythonInitialize) &&
        FOUND(SNESAddOptionsChecker) && FOUND(SNESGetOptionsPrefix) && FOUND(SNESGetNPC) &&
        FOUND(SNESHasNPC) && FOUND(PetscOptionsHasName) &&
        FOUND(PetscObjectComposeFunction_Private))) {
    fputs("dualtpd: PETSc must be a shared library\n", stderr);
    return PETSC_ERR_LIB;
  }
  int error = is_first ? SNESAddOptionsChecker(introduce_to_inner) : 0;
#define REGISTER(name, Class) if (!error) error = SNESRegister(#name, create_##name);
  TYPES(REGISTER)
  return error;
}

/* PETSc calls this for -dll_append, before it is fully initialised. */
int PetscDLLibraryRegister_dualtpd(void) {
  Dl_info caller;
  const int known = dladdr(__builtin_return_address(0), &caller);
  return dualtpd_register(known ? dlopen(caller.dli_fname, RTLD_LAZY | RTLD_NOLOAD) : RTLD_DEFAULT);
}
