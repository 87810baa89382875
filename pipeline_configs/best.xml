<?xml version="1.0" encoding="UTF-8"?>
<!-- Any scan: the best image, with each pass averaged over mirrored and shifted views. -->
<configuration>
  <version>2</version>
  <stream>
    <gadget><classname>NoiseWhiteningGadget</classname></gadget>
    <gadget><classname>AcquisitionBufferGadget</classname></gadget>
    <gadget><classname>CoilCompressionGadget</classname></gadget>
    <gadget><classname>EspiritGadget</classname></gadget>
    <gadget>
      <classname>IterativeReconGadget</classname>
      <property name="iterations" value="16"/>
      <property name="views" value="8"/>
    </gadget>
    <gadget><classname>ImageOutputGadget</classname></gadget>
  </stream>
</configuration>
