! modulopt's solvers for Fortran, by ask and tell. modulopt.h describes each function.
!
!     gfortran $(modulopt config --fortran-module) model.f90 $(modulopt config --libs)
!
! All but the two that free are functions. An error returns -1, and modulopt_message() describes it.
! Arrays may have any rank, and their sizes are checked. x and g may be in single precision.

module modulopt
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: modulopt_start, modulopt_resume
  public :: modulopt_problem_new, modulopt_problem_free, modulopt_start_problem, modulopt_resume_problem
  public :: modulopt_set_ranks, modulopt_set_bounds, modulopt_set_weights, modulopt_set_scale
  public :: modulopt_set_prior, modulopt_set_log, modulopt_add_linear, modulopt_add_nonlinear
  public :: modulopt_ask, modulopt_tell, modulopt_fail, modulopt_stop, modulopt_save, modulopt_free
  public :: modulopt_result, modulopt_best, modulopt_get, modulopt_get_array, modulopt_message
  public :: modulopt_operator, modulopt_reduction, modulopt_log, modulopt_write_line

  character(*), parameter, public :: modulopt_version = "0.5.0"

  ! The values of "status"
  integer, parameter, public :: modulopt_running = 0
  integer, parameter, public :: modulopt_converged = 1
  integer, parameter, public :: modulopt_target_reached = 2
  integer, parameter, public :: modulopt_stopped = 3
  integer, parameter, public :: modulopt_max_iterations = 4
  integer, parameter, public :: modulopt_max_simulations = 5
  integer, parameter, public :: modulopt_max_seconds = 6
  integer, parameter, public :: modulopt_rounding_floor = 7
  integer, parameter, public :: modulopt_x_resolution = 8
  integer, parameter, public :: modulopt_wrong_gradient = 9
  integer, parameter, public :: modulopt_line_search_failed = 10
  integer, parameter, public :: modulopt_unbounded = 11
  integer, parameter, public :: modulopt_simulation_failed = 12
  integer, parameter, public :: modulopt_bad_start = 13
  integer, parameter, public :: modulopt_no_descent = 14
  integer, parameter, public :: modulopt_bad_diagonal = 15
  integer, parameter, public :: modulopt_not_convex = 16
  integer, parameter, public :: modulopt_subproblem_failed = 17
  integer, parameter, public :: modulopt_infeasible = 18

  type, public :: modulopt_problem
    private
    type(c_ptr) :: handle = c_null_ptr
  end type

  type, public :: modulopt_run
    private
    type(c_ptr) :: handle = c_null_ptr
  end type

  ! The program's callbacks. They take no context: use a module's variables, or internal procedures.
  abstract interface
    integer function modulopt_operator(v, out)
      import
      real(c_double), intent(in) :: v(:)
      real(c_double), intent(out) :: out(:)
    end function
    integer function modulopt_reduction(sums, maxima)
      import
      real(c_double), intent(inout) :: sums(:), maxima(:)
    end function
    subroutine modulopt_log(line)
      character(*), intent(in) :: line
    end subroutine
  end interface

  interface modulopt_start
    module procedure start_double, start_single
  end interface
  interface modulopt_resume
    module procedure resume_32, resume_64
  end interface
  interface modulopt_problem_new
    module procedure problem_new_32, problem_new_64
  end interface
  interface modulopt_start_problem
    module procedure start_problem_double, start_problem_single
  end interface
  interface modulopt_ask
    module procedure ask_double, ask_single
  end interface
  interface modulopt_tell
    module procedure tell_double, tell_single
  end interface
  interface modulopt_result
    module procedure result_double, result_single
  end interface
  interface modulopt_best
    module procedure best_double, best_single
  end interface
  interface modulopt_get
    module procedure get_real, get_integer, modulopt_get_array
  end interface
  interface described
    module procedure described_double, described_single
  end interface

  ! These three are the library's own, in library/ask_tell.c.
  type, bind(C) :: array
    type(c_ptr) :: data = c_null_ptr
    integer(c_int64_t) :: length = 0, width = 0
  end type

  type, bind(C) :: callback
    type(c_funptr) :: adapter = c_null_funptr, function = c_null_funptr
    type(c_ptr) :: context = c_null_ptr
  end type

  type, bind(C) :: arguments
    type(c_ptr) :: handle = c_null_ptr, words = c_null_ptr, path = c_null_ptr
    integer(c_int64_t) :: count = 0, rank = 0
    type(array) :: x = array(), f = array(), g = array(), lower = array(), upper = array()
    type(array) :: weights = array(), values = array(), rows = array()
    type(callback) :: callbacks(2) = callback()
  end type

  interface
    integer(c_int) function c_call(name, given) bind(C, name="modulopt_call_1")
      import
      character(kind=c_char), intent(in) :: name(*)
      type(arguments), intent(inout) :: given
    end function
    type(c_ptr) function c_message() bind(C, name="modulopt_message")
      import
    end function
    integer(c_size_t) function c_strlen(text) bind(C, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! A run on whole vectors. One that begins in single precision stays so.

  integer function start_double(run, options, x0, lower, upper, weights) result(code)
    type(modulopt_run), intent(inout) :: run
    character(*), intent(in) :: options
    real(c_double), intent(in), contiguous, target :: x0(..)
    real(c_double), intent(in), contiguous, optional, target :: lower(..), upper(..), weights(..)
    type(arguments) :: given
    given%x = described(x0)
    given%count = given%x%length
    if (present(lower)) given%lower = described(lower)
    if (present(upper)) given%upper = described(upper)
    if (present(weights)) given%weights = described(weights)
    code = passed("start", given, words=options)
    if (code == 0) run%handle = given%handle
  end function

  integer function start_single(run, options, x0, lower, upper, weights) result(code)
    type(modulopt_run), intent(inout) :: run
    character(*), intent(in) :: options
    real(c_float), intent(in), contiguous, target :: x0(..)
    real(c_float), intent(in), contiguous, optional, target :: lower(..), upper(..), weights(..)
    type(arguments) :: given
    given%x = described(x0)
    given%count = given%x%length
    if (present(lower)) given%lower = described(lower)
    if (present(upper)) given%upper = described(upper)
    if (present(weights)) given%weights = described(weights)
    code = passed("start", given, words=options)
    if (code == 0) run%handle = given%handle
  end function

  integer function resume_32(run, options, n, path, weights) result(code)
    type(modulopt_run), intent(inout) :: run
    character(*), intent(in) :: options, path
    integer(c_int32_t), intent(in) :: n
    real(c_double), intent(in), contiguous, optional, target :: weights(..)
    type(arguments) :: given
    given%count = n
    if (present(weights)) given%weights = described(weights)
    code = passed("resume", given, words=options, path=path)
    if (code == 0) run%handle = given%handle
  end function

  integer function resume_64(run, options, n, path, weights) result(code)
    type(modulopt_run), intent(inout) :: run
    character(*), intent(in) :: options, path
    integer(c_int64_t), intent(in) :: n
    real(c_double), intent(in), contiguous, optional, target :: weights(..)
    type(arguments) :: given
    given%count = n
    if (present(weights)) given%weights = described(weights)
    code = passed("resume", given, words=options, path=path)
    if (code == 0) run%handle = given%handle
  end function

  ! A problem

  integer function problem_new_32(problem, options, n) result(code)
    type(modulopt_problem), intent(inout) :: problem
    character(*), intent(in) :: options
    integer(c_int32_t), intent(in) :: n
    type(arguments) :: given
    given%count = n
    code = passed("problem_new", given, words=options)
    if (code == 0) problem%handle = given%handle
  end function

  integer function problem_new_64(problem, options, n) result(code)
    type(modulopt_problem), intent(inout) :: problem
    character(*), intent(in) :: options
    integer(c_int64_t), intent(in) :: n
    type(arguments) :: given
    given%count = n
    code = passed("problem_new", given, words=options)
    if (code == 0) problem%handle = given%handle
  end function

  integer function modulopt_set_ranks(problem, rank, size, reduce) result(code)
    type(modulopt_problem), intent(in) :: problem
    integer, intent(in) :: rank, size
    procedure(modulopt_reduction) :: reduce
    type(arguments) :: given
    given = arguments(problem%handle, count=size, rank=rank)
    given%callbacks(1) = callback(c_funloc(as_reduction), c_funloc(reduce))
    code = passed("set_ranks", given)
  end function

  integer function modulopt_set_bounds(problem, lower, upper) result(code)
    type(modulopt_problem), intent(in) :: problem
    real(c_double), intent(in), contiguous, optional, target :: lower(..), upper(..)
    type(arguments) :: given
    given%handle = problem%handle
    if (present(lower)) given%lower = described(lower)
    if (present(upper)) given%upper = described(upper)
    code = passed("set_bounds", given)
  end function

  integer function modulopt_set_weights(problem, weights) result(code)
    type(modulopt_problem), intent(in) :: problem
    real(c_double), intent(in), contiguous, target :: weights(..)
    type(arguments) :: given
    given = arguments(problem%handle, weights=described(weights))
    code = passed("set_weights", given)
  end function

  integer function modulopt_set_scale(problem, scale) result(code)
    type(modulopt_problem), intent(in) :: problem
    real(c_double), intent(in), contiguous, target :: scale(..)
    type(arguments) :: given
    given = arguments(problem%handle, values=described(scale))
    code = passed("set_scale", given)
  end function

  integer function modulopt_set_prior(problem, times, inverse) result(code)
    type(modulopt_problem), intent(in) :: problem
    procedure(modulopt_operator) :: times
    procedure(modulopt_operator), optional :: inverse
    type(arguments) :: given
    given%handle = problem%handle
    given%callbacks(1) = callback(c_funloc(as_operator), c_funloc(times))
    if (present(inverse)) given%callbacks(2) = callback(c_funloc(as_operator), c_funloc(inverse))
    code = passed("set_prior", given)
  end function

  integer function modulopt_set_log(problem, write) result(code)
    type(modulopt_problem), intent(in) :: problem
    procedure(modulopt_log) :: write
    type(arguments) :: given
    given%handle = problem%handle
    given%callbacks(1) = callback(c_funloc(as_log), c_funloc(write))
    code = passed("set_log", given)
  end function

  ! The size of the limits is the number m of constraints. rows(:, k) is the k-th, like x.
  integer function modulopt_add_linear(problem, rows, lower, upper) result(code)
    type(modulopt_problem), intent(in) :: problem
    real(c_double), intent(in), contiguous, target :: rows(..)
    real(c_double), intent(in), contiguous, optional, target :: lower(..), upper(..)
    type(arguments) :: given
    given = arguments(problem%handle, rows=described(rows))
    if (present(lower)) given%lower = described(lower)
    if (present(upper)) given%upper = described(upper)
    given%count = max(given%lower%length, given%upper%length)
    code = passed("add_linear", given)
  end function

  integer function modulopt_add_nonlinear(problem, lower, upper) result(code)
    type(modulopt_problem), intent(in) :: problem
    real(c_double), intent(in), contiguous, optional, target :: lower(..), upper(..)
    type(arguments) :: given
    given%handle = problem%handle
    if (present(lower)) given%lower = described(lower)
    if (present(upper)) given%upper = described(upper)
    given%count = max(given%lower%length, given%upper%length)
    code = passed("add_nonlinear", given)
  end function

  integer function start_problem_double(run, problem, x0) result(code)
    type(modulopt_run), intent(inout) :: run
    type(modulopt_problem), intent(in) :: problem
    real(c_double), intent(in), contiguous, target :: x0(..)
    type(arguments) :: given
    given = arguments(problem%handle, x=described(x0))
    code = passed("start_problem", given)
    if (code == 0) run%handle = given%handle
  end function

  integer function start_problem_single(run, problem, x0) result(code)
    type(modulopt_run), intent(inout) :: run
    type(modulopt_problem), intent(in) :: problem
    real(c_float), intent(in), contiguous, target :: x0(..)
    type(arguments) :: given
    given = arguments(problem%handle, x=described(x0))
    code = passed("start_problem", given)
    if (code == 0) run%handle = given%handle
  end function

  integer function modulopt_resume_problem(run, problem, path) result(code)
    type(modulopt_run), intent(inout) :: run
    type(modulopt_problem), intent(in) :: problem
    character(*), intent(in) :: path
    type(arguments) :: given
    given%handle = problem%handle
    code = passed("resume_problem", given, path=path)
    if (code == 0) run%handle = given%handle
  end function

  subroutine modulopt_problem_free(problem)
    type(modulopt_problem), intent(inout) :: problem
    call release("problem_free", problem%handle)
  end subroutine

  ! Ask and tell

  integer function ask_double(run, x) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_double), intent(inout), contiguous, target :: x(..)
    type(arguments) :: given
    given = arguments(run%handle, x=described(x))
    code = passed("ask", given)
  end function

  integer function ask_single(run, x) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_float), intent(inout), contiguous, target :: x(..)
    type(arguments) :: given
    given = arguments(run%handle, x=described(x))
    code = passed("ask", given)
  end function

  ! `values` and `jacobian` are those of modulopt_tell_constraints. jacobian(:, k) is like g.
  integer function tell_double(run, f, g, values, jacobian) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_double), intent(in), target :: f
    real(c_double), intent(in), contiguous, target :: g(..)
    real(c_double), intent(in), contiguous, optional, target :: values(..), jacobian(..)
    type(arguments) :: given
    given = arguments(run%handle, f=described(f), g=described(g))
    if (present(values)) given%values = described(values)
    if (present(jacobian)) given%rows = described(jacobian)
    code = passed("tell", given)
  end function

  ! Beside a single g, f may have either precision.
  integer function tell_single(run, f, g, values, jacobian) result(code)
    type(modulopt_run), intent(in) :: run
    class(*), intent(in), target :: f
    real(c_float), intent(in), contiguous, target :: g(..)
    real(c_float), intent(in), contiguous, optional, target :: values(..), jacobian(..)
    type(arguments) :: given
    given = arguments(run%handle, f=either(f), g=described(g))
    if (present(values)) given%values = described(values)
    if (present(jacobian)) given%rows = described(jacobian)
    code = passed("tell", given)
  end function

  integer function modulopt_fail(run) result(code)
    type(modulopt_run), intent(in) :: run
    type(arguments) :: given
    given%handle = run%handle
    code = passed("fail", given)
  end function

  integer function modulopt_stop(run) result(code)
    type(modulopt_run), intent(in) :: run
    type(arguments) :: given
    given%handle = run%handle
    code = passed("stop", given)
  end function

  integer function modulopt_save(run, path) result(code)
    type(modulopt_run), intent(in) :: run
    character(*), intent(in) :: path
    type(arguments) :: given
    given%handle = run%handle
    code = passed("save", given, path=path)
  end function

  subroutine modulopt_free(run)
    type(modulopt_run), intent(inout) :: run
    call release("free", run%handle)
  end subroutine

  ! The view of a run

  integer function result_double(run, x, f, g) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_double), intent(inout), contiguous, target :: x(..)
    real(c_double), intent(inout), target :: f
    real(c_double), intent(inout), contiguous, optional, target :: g(..)
    type(arguments) :: given
    given = arguments(run%handle, x=described(x), f=either(f))
    if (present(g)) given%g = described(g)
    code = passed("result", given)
  end function

  integer function result_single(run, x, f, g) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_float), intent(inout), contiguous, target :: x(..)
    class(*), intent(inout), target :: f
    real(c_float), intent(inout), contiguous, optional, target :: g(..)
    type(arguments) :: given
    given = arguments(run%handle, x=described(x), f=either(f))
    if (present(g)) given%g = described(g)
    code = passed("result", given)
  end function

  integer function best_double(run, x, f, g) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_double), intent(inout), contiguous, target :: x(..)
    real(c_double), intent(inout), target :: f
    real(c_double), intent(inout), contiguous, optional, target :: g(..)
    type(arguments) :: given
    given = arguments(run%handle, x=described(x), f=either(f))
    if (present(g)) given%g = described(g)
    code = passed("best", given)
  end function

  integer function best_single(run, x, f, g) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_float), intent(inout), contiguous, target :: x(..)
    class(*), intent(inout), target :: f
    real(c_float), intent(inout), contiguous, optional, target :: g(..)
    type(arguments) :: given
    given = arguments(run%handle, x=described(x), f=either(f))
    if (present(g)) given%g = described(g)
    code = passed("best", given)
  end function

  integer function get_real(run, name, value) result(code)
    type(modulopt_run), intent(in) :: run
    character(*), intent(in) :: name
    real(c_double), intent(inout), target :: value
    type(arguments) :: given
    given = arguments(run%handle, values=described(value))
    code = passed("get", given, words=name)
  end function

  ! For the counts and the status.
  integer function get_integer(run, name, value) result(code)
    type(modulopt_run), intent(in) :: run
    character(*), intent(in) :: name
    integer, intent(inout) :: value
    type(arguments) :: given
    given%handle = run%handle
    code = passed("get_count", given, words=name)
    if (code == 0) value = int(given%count)
  end function

  ! It allocates `values`.
  integer function modulopt_get_array(run, name, values) result(code)
    type(modulopt_run), intent(in) :: run
    character(*), intent(in) :: name
    real(c_double), allocatable, intent(out), target :: values(:)
    type(arguments) :: given
    given%handle = run%handle
    code = passed("get_array", given, words=name)
    if (code /= 0) return
    allocate (values(given%count))
    given%values = described(values)
    code = passed("get_array", given, words=name)
  end function

  function modulopt_message() result(message)
    character(:), allocatable :: message
    message = from_c(c_message(), int(c_strlen(c_message()), c_int64_t))
  end function

  ! What the library calls

  ! If this is linked, m1qn3 prints through the program's own unit.
  subroutine modulopt_write_line(unit, text, length) bind(C)
    integer(c_int), value :: unit, length
    character(kind=c_char), intent(in) :: text(length)
    integer :: ignored
    write (unit, "(*(a))", iostat=ignored) text
    flush (unit, iostat=ignored)
  end subroutine

  integer(c_int) function as_operator(own, v, n, out, same) result(code) bind(C, name="")
    type(callback), intent(in) :: own
    integer(c_int64_t), value :: n, same
    real(c_double), intent(in) :: v(n)
    real(c_double), intent(out) :: out(same)
    procedure(modulopt_operator), pointer :: times
    call c_f_procpointer(own%function, times)
    code = int(times(v, out), c_int)
  end function

  integer(c_int) function as_reduction(own, sums, sum_count, maxima, maximum_count) result(code) bind(C, name="")
    type(callback), intent(in) :: own
    integer(c_int64_t), value :: sum_count, maximum_count
    real(c_double), intent(inout) :: sums(sum_count), maxima(maximum_count)
    procedure(modulopt_reduction), pointer :: reduce
    call c_f_procpointer(own%function, reduce)
    code = int(reduce(sums, maxima), c_int)
  end function

  integer(c_int) function as_log(own, line, length, nothing, none) result(code) bind(C, name="")
    type(callback), intent(in) :: own
    type(c_ptr), value :: line, nothing
    integer(c_int64_t), value :: length, none
    procedure(modulopt_log), pointer :: write
    call c_f_procpointer(own%function, write)
    call write(from_c(line, length))
    code = merge(1_c_int, 0_c_int, c_associated(nothing) .or. none /= 0)
  end function

  ! The way to the library

  recursive integer function passed(name, given, words, path) result(code)
    character(*), intent(in) :: name
    type(arguments), intent(inout) :: given
    character(*), intent(in), optional :: words, path
    character(:, c_char), allocatable, target :: c_words, c_path
    if (present(words)) c_words = trim(words) // c_null_char
    if (present(words)) given%words = c_loc(c_words)
    if (present(path)) c_path = trim(path) // c_null_char
    if (present(path)) given%path = c_loc(c_path)
    code = c_call(name // c_null_char, given)
  end function

  subroutine release(name, handle)
    character(*), intent(in) :: name
    type(c_ptr), intent(inout) :: handle
    type(arguments) :: given
    if (.not. c_associated(handle)) return
    given%handle = handle
    if (passed(name, given) == 0) handle = c_null_ptr
  end subroutine

  ! The array is contiguous, and lasts until the call has been made. gfortran may give an empty one a
  ! negative size.
  type(array) function described_double(values) result(own)
    real(c_double), intent(in), target :: values(..)
    own = array(c_null_ptr, max(size(values, kind=c_int64_t), 0_c_int64_t), storage_size(values) / 8)
    if (own%length > 0) own%data = c_loc(values)
  end function

  type(array) function described_single(values) result(own)
    real(c_float), intent(in), target :: values(..)
    own = array(c_null_ptr, max(size(values, kind=c_int64_t), 0_c_int64_t), storage_size(values) / 8)
    if (own%length > 0) own%data = c_loc(values)
  end function

  ! A real of either precision. Anything else is null, which the library refuses.
  type(array) function either(value) result(own)
    class(*), intent(in), target :: value
    own = array(length=1, width=c_sizeof(0.0_c_double))
    select type (value)
    type is (real(c_double))
      own = described(value)
    type is (real(c_float))
      own = described(value)
    end select
  end function

  function from_c(text, length) result(own)
    type(c_ptr), intent(in) :: text
    integer(c_int64_t), intent(in) :: length
    character(length) :: own
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(text, letters, [length])
    own = transfer(letters, own)
  end function

end module
