! modulopt's solvers for Fortran, by ask and tell. modulopt.h describes each function.
!
!     gfortran $(modulopt config --fortran-module) model.f90 $(modulopt config --libs)
!
! All but modulopt_free are functions. An error returns -1, and modulopt_message() describes it.

module modulopt
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: modulopt_start, modulopt_resume, modulopt_ask, modulopt_tell, modulopt_fail, modulopt_stop
  public :: modulopt_save, modulopt_result, modulopt_free, modulopt_message, modulopt_write_line

  type, public :: modulopt_run
    private
    type(c_ptr) :: handle = c_null_ptr
    integer(c_int64_t) :: n = 0
  end type

  interface modulopt_resume
    module procedure resume_32, resume_64
  end interface

  abstract interface
    integer(c_int) function on_run(run) bind(C)
      import
      type(c_ptr), value :: run
    end function
  end interface
  procedure(on_run), bind(C, name="modulopt_fail") :: c_fail
  procedure(on_run), bind(C, name="modulopt_stop") :: c_stop

  interface
    type(c_ptr) function c_start(options, n, x0, lower, upper, weights) bind(C, name="modulopt_start")
      import
      character(kind=c_char), intent(in) :: options(*)
      integer(c_int64_t), value :: n
      real(c_double), intent(in) :: x0(*)
      type(c_ptr), value :: lower, upper, weights
    end function
    type(c_ptr) function c_resume(options, n, path, weights) bind(C, name="modulopt_resume")
      import
      character(kind=c_char), intent(in) :: options(*), path(*)
      integer(c_int64_t), value :: n
      type(c_ptr), value :: weights
    end function
    integer(c_int) function c_ask(run, x) bind(C, name="modulopt_ask")
      import
      type(c_ptr), value :: run
      real(c_double), intent(inout) :: x(*)
    end function
    integer(c_int) function c_tell(run, f, g) bind(C, name="modulopt_tell")
      import
      type(c_ptr), value :: run
      real(c_double), value :: f
      real(c_double), intent(in) :: g(*)
    end function
    integer(c_int) function c_save(run, path) bind(C, name="modulopt_save")
      import
      type(c_ptr), value :: run
      character(kind=c_char), intent(in) :: path(*)
    end function
    integer(c_int) function c_result(run, x, f, g) bind(C, name="modulopt_result")
      import
      type(c_ptr), value :: run
      real(c_double), intent(inout) :: x(*), f
      type(c_ptr), value :: g
    end function
    subroutine c_free(run) bind(C, name="modulopt_free")
      import
      type(c_ptr), value :: run
    end subroutine
    type(c_ptr) function c_message() bind(C, name="modulopt_message")
      import
    end function
    integer(c_int) function c_has_size(name, length, n) bind(C, name="modulopt_has_size")
      import
      character(kind=c_char), intent(in) :: name(*)
      integer(c_int64_t), value :: length, n
    end function
    integer(c_size_t) function c_strlen(text) bind(C, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  integer function modulopt_start(run, options, x0, lower, upper, weights) result(code)
    type(modulopt_run), intent(inout) :: run
    character(*), intent(in) :: options
    real(c_double), intent(in), contiguous :: x0(:)
    real(c_double), intent(in), contiguous, optional, target :: lower(:), upper(:), weights(:)
    integer(c_int64_t) :: n
    type(c_ptr) :: at(3)
    logical :: ok
    n = size(x0, kind=c_int64_t)
    at = c_null_ptr
    ok = .true.
    if (present(lower)) call take("lower", lower, n, at(1), ok)
    if (present(upper)) call take("upper", upper, n, at(2), ok)
    if (present(weights)) call take("weights", weights, n, at(3), ok)
    code = -1
    if (ok) code = adopted(run, c_start(for_c(options), n, x0, at(1), at(2), at(3)), n)
  end function

  integer function resume_64(run, options, n, path, weights) result(code)
    type(modulopt_run), intent(inout) :: run
    character(*), intent(in) :: options, path
    integer(c_int64_t), intent(in) :: n
    real(c_double), intent(in), contiguous, optional, target :: weights(:)
    type(c_ptr) :: at
    logical :: ok
    at = c_null_ptr
    ok = .true.
    if (present(weights)) call take("weights", weights, n, at, ok)
    code = -1
    if (ok) code = adopted(run, c_resume(for_c(options), n, for_c(path), at), n)
  end function

  integer function resume_32(run, options, n, path, weights) result(code)
    type(modulopt_run), intent(inout) :: run
    character(*), intent(in) :: options, path
    integer(c_int32_t), intent(in) :: n
    real(c_double), intent(in), contiguous, optional, target :: weights(:)
    if (present(weights)) then
      code = resume_64(run, options, int(n, c_int64_t), path, weights)
    else
      code = resume_64(run, options, int(n, c_int64_t), path)
    end if
  end function

  integer function modulopt_ask(run, x) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_double), intent(inout), contiguous :: x(:)
    code = -1
    if (fits("x", x, run%n)) code = c_ask(run%handle, x)
  end function

  integer function modulopt_tell(run, f, g) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_double), intent(in) :: f
    real(c_double), intent(in), contiguous :: g(:)
    code = -1
    if (fits("g", g, run%n)) code = c_tell(run%handle, f, g)
  end function

  integer function modulopt_fail(run)
    type(modulopt_run), intent(in) :: run
    modulopt_fail = c_fail(run%handle)
  end function

  integer function modulopt_stop(run)
    type(modulopt_run), intent(in) :: run
    modulopt_stop = c_stop(run%handle)
  end function

  integer function modulopt_save(run, path)
    type(modulopt_run), intent(in) :: run
    character(*), intent(in) :: path
    modulopt_save = c_save(run%handle, for_c(path))
  end function

  integer function modulopt_result(run, x, f, g) result(code)
    type(modulopt_run), intent(in) :: run
    real(c_double), intent(inout), contiguous :: x(:)
    real(c_double), intent(inout) :: f
    real(c_double), intent(inout), contiguous, optional, target :: g(:)
    type(c_ptr) :: at
    logical :: ok
    at = c_null_ptr
    ok = fits("x", x, run%n)
    if (present(g)) call take("g", g, run%n, at, ok)
    code = -1
    if (ok) code = c_result(run%handle, x, f, at)
  end function

  subroutine modulopt_free(run)
    type(modulopt_run), intent(inout) :: run
    call c_free(run%handle)
    run = modulopt_run()
  end subroutine

  function modulopt_message() result(message)
    character(:), allocatable :: message
    character(kind=c_char), pointer :: letters(:)
    call c_f_pointer(c_message(), letters, [c_strlen(c_message())])
    allocate (character(size(letters)) :: message)
    message = transfer(letters, message)
  end function

  ! The library calls this, if it is linked, so that m1qn3 prints through the program's own unit.
  subroutine modulopt_write_line(unit, text, length) bind(C)
    integer(c_int), value :: unit, length
    character(kind=c_char), intent(in) :: text(length)
    integer :: ignored
    write (unit, "(*(a))", iostat=ignored) text
    flush (unit, iostat=ignored)
  end subroutine

  ! Whether an array has n entries. With no run, n is 0, and the C says so.
  logical function fits(name, array, n)
    character(*), intent(in) :: name
    real(c_double), intent(in) :: array(:)
    integer(c_int64_t), intent(in) :: n
    fits = .true.
    if (n > 0) fits = c_has_size(for_c(name), size(array, kind=c_int64_t), n) /= 0
  end function

  ! The address of an optional array that is present. gfortran's sanitizer faults on passing on an absent one.
  subroutine take(name, array, n, address, ok)
    character(*), intent(in) :: name
    real(c_double), intent(in), target :: array(:)
    integer(c_int64_t), intent(in) :: n
    type(c_ptr), intent(out) :: address
    logical, intent(inout) :: ok
    address = c_loc(array)
    if (ok) ok = fits(name, array, n)
  end subroutine

  integer function adopted(run, handle, n) result(code)
    type(modulopt_run), intent(inout) :: run
    type(c_ptr), intent(in) :: handle
    integer(c_int64_t), intent(in) :: n
    code = merge(0, -1, c_associated(handle))
    if (code == 0) run = modulopt_run(handle, n)
  end function

  pure function for_c(text)
    character(*), intent(in) :: text
    character(len_trim(text) + 1, c_char) :: for_c
    for_c = trim(text) // c_null_char
  end function

end module
