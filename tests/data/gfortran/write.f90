! Wrote the files beside it, built with gfortran 12. Each holds the same twelve numbers.
program samples
  implicit none
  integer, parameter :: n = 12
  double precision :: x(n), a(3, 4)
  integer :: i, j
  x = [1.5d0, -2.5d0, 3.5d0, 0d0, 0d0, 0.125d0, -1d3, 7d0, 8.25d0, -0.5d0, 11d0, 96d0]
  a = reshape(x, [3, 4])
  call text('list');         write (1, *) x
  call text('list-single');  write (1, *) real(x)
  call text('list-count');   write (1, *) n, x
  call text('list-shape');   write (1, *) shape(a); write (1, *) a
  call text('list-label');   write (1, *) 'g =', x
  call text('list-title');   write (1, *) 'gradient at step', 3; write (1, *) x
  call text('list-comma');   write (1, *, decimal='comma') x
  call text('index');        write (1, '(I4,ES16.7)') (i, x(i), i = 1, n)
  call text('count-index');  write (1, *) n; write (1, '(I6,G20.8)') (i, x(i), i = 1, n)
  call text('two-indices');  write (1, '(2I3,F12.4)') ((i, j, a(i, j), i = 1, 3), j = 1, 4)
  call text('index-sign');   write (1, '(I5,E14.7)') (i, x(i), i = 1, n)
  call text('index-touch');  write (1, '(I4,E13.7)') (i, x(i), i = 1, n)
  call text('touch');        write (1, '(3E13.7)') x
  call text('touch-d');      write (1, '(6D13.7)') x
  call text('touch-e3');     write (1, '(4E14.7E3)') x
  call text('touch-es');     write (1, '(4ES14.7)') x
  call text('engineering');  write (1, '(SP,EN16.5)') x
  call text('csv');          write (1, '(*(G0,:,","))') x
  call text('overflow');     write (1, '(F6.3)') x
  call text('touch-f');      write (1, '(12F7.4)') abs(x) / 20 + 10
  call raw('record', 'sequential', 'little_endian');     write (1) x
  call raw('record-be', 'sequential', 'big_endian');     write (1) x
  call raw('record-single', 'sequential', 'little_endian'); write (1) real(x)
  call raw('stream', 'stream', 'little_endian');         write (1) x
  call raw('record-count', 'sequential', 'little_endian'); write (1) n; write (1) x
  call raw('record-shape', 'sequential', 'little_endian'); write (1) shape(a); write (1) a
  call raw('records', 'sequential', 'little_endian')
  do j = 1, 4
    write (1) a(:, j)
  end do
contains
  subroutine text(name)
    character(*), intent(in) :: name
    close (1)
    open (1, file=name // '.txt', status='replace')
  end subroutine
  subroutine raw(name, access, order)
    character(*), intent(in) :: name, access, order
    close (1)
    open (1, file=name // '.bin', status='replace', form='unformatted', access=access, convert=order)
  end subroutine
end program
